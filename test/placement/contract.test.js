import test from 'ava';
import fc from 'fast-check';
import {
  ALGORITHM_NAMES,
  ALGORITHMS,
  buildPlacement,
  DEFAULT_HASH,
} from '../../dist/placement/algorithms.js';
import { fallbackOrder, NOBODY } from '../../dist/placement/placement.js';
import { keys, tally } from '../support/client.js';

const KEYS = keys(300);

function placed(algorithm, members, eligible) {
  const placement = buildPlacement(members, { algorithm, points: 64, probes: 4 });
  const pick = (key) =>
    eligible ? placement.pick(key, (member) => eligible(members[member])) : placement.owner(key);
  return KEYS.map((key) => members[pick(key)]?.name);
}

const moves = (before, after) =>
  before.flatMap((from, index) => (from === after[index] ? [] : [{ from, to: after[index] }]));
const same = (before, after) => moves(before, after).length === 0;

/** Each gets a way to place the keys, the members, one of them, the others, and a new weight. */
const PROMISES = {
  'list order is irrelevant': ({ place, members, one, others }) =>
    same(place(members), place([one, ...others.toReversed()])),

  'ejecting a member moves only its keys': ({ place, members, one }) =>
    moves(
      place(members),
      place(members, (m) => m !== one),
    ).every(({ from }) => from === one.name),

  'ejecting a second member moves only the keys that it serves': ({
    place,
    members,
    one,
    others,
  }) =>
    moves(
      place(members, (m) => m !== one),
      place(members, (m) => m !== one && m !== others[0]),
    ).every(({ from }) => from === others[0].name),

  'removing a member moves only its keys': ({ place, members, one, others }) =>
    moves(place(members), place(others)).every(({ from }) => from === one.name),

  'adding a member at the end moves keys only to it': ({ place, one, others }) =>
    moves(place(others), place([...others, one])).every(({ to }) => to === one.name),

  'reweighting a member moves keys only to or from it': ({ place, members, one, weight }) =>
    moves(place(members), place(members.map((m) => (m === one ? { ...m, weight } : m)))).every(
      ({ from, to }) => (weight > one.weight ? to : from) === one.name,
    ),

  'passing over a member equals removing it': ({ place, members, one, others }) =>
    same(
      place(members, (m) => m !== one),
      place(others),
    ),

  'the last eligible member takes every key': ({ place, members, one }) =>
    place(members, (m) => m === one).every((name) => name === one.name),

  'a backup moves no key, until it alone is eligible': ({ place, one, others }) => {
    const withBackup = [{ ...one, tier: 1 }, ...others];
    return (
      same(place(others), place(withBackup)) &&
      same(
        place(others, (m) => m !== others[0]),
        place(withBackup, (m) => m !== others[0]),
      ) &&
      place(withBackup, (m) => m.tier === 1).every((name) => name === one.name)
    );
  },
};

/** The promises that an algorithm does not keep. Each is shown to be broken, not skipped. */
const EXCEPTIONS = {
  ring: [],
  nginx: [],
  rendezvous: [],
  // Only with unequal weights: a member's points depend on its share of the whole.
  ketama: [
    'removing a member moves only its keys',
    'adding a member at the end moves keys only to it',
    'reweighting a member moves keys only to or from it',
    'passing over a member equals removing it',
  ],
  jump: [
    'list order is irrelevant',
    'removing a member moves only its keys',
    'passing over a member equals removing it',
  ],
  modulo: [
    'list order is irrelevant',
    'removing a member moves only its keys',
    'adding a member at the end moves keys only to it',
    'passing over a member equals removing it',
  ],
};

const WEIGHTS = {
  any: fc.integer({ min: 1, max: 40 }).map((tenths) => tenths / 10),
  whole: fc.integer({ min: 1, max: 4 }),
  none: fc.constant(1),
};

for (const algorithm of ALGORITHM_NAMES) {
  const weight = WEIGHTS[ALGORITHMS[algorithm].weights];
  const member = fc.record({ name: fc.stringMatching(/^[a-z0-9é.-]{1,12}(:\d{1,4})?$/), weight });
  const list = fc.uniqueArray(member, { minLength: 3, maxLength: 9, selector: ({ name }) => name });

  for (const [promise, holds] of Object.entries(PROMISES)) {
    const excepted = EXCEPTIONS[algorithm].includes(promise);
    test(`${algorithm}: ${excepted ? 'it is not so that ' : ''}${promise}`, (t) => {
      const property = fc.property(list, fc.nat(), weight, (members, index, weight) => {
        const one = members[index % members.length];
        const others = members.filter((member) => member !== one);
        return holds({
          place: (...args) => placed(algorithm, ...args),
          members,
          one,
          others,
          weight,
        });
      });
      const { failed, counterexample, errorInstance } = fc.check(property, {
        seed: 2,
        numRuns: 40,
        endOnFailure: true,
      });
      t.is(failed, excepted, JSON.stringify(counterexample ?? 'no counterexample'));
      if (failed) t.regex(errorInstance.message, /returning false/);
    });
  }

  test(`${algorithm}: keys split by weight`, (t) => {
    const weighted = ALGORITHMS[algorithm].weights !== 'none';
    const members = [1, 2, 3, 4].map((n) => ({ name: `app-${n}`, weight: weighted ? n : 1 }));
    const placement = buildPlacement(members, { ...DEFAULT_HASH, algorithm });
    const counts = tally(keys(40_000).map((key) => placement.owner(key)));
    // One probe and 160 points are uneven by nature.
    const tolerance = ['nginx', 'ketama'].includes(algorithm) ? 0.25 : 0.05;
    for (const [index, { weight }] of members.entries()) {
      t.true(Math.abs(counts[index] / (weighted ? weight * 4000 : 10_000) - 1) < tolerance);
    }
  });

  test(`${algorithm}: the fallback order starts at the owner and reaches everyone`, (t) => {
    const members = keys(7).map((name) => ({ name, weight: 1 }));
    const placement = buildPlacement(members, { algorithm, points: 64, probes: 4 });
    for (const key of ['', 'a', 'x'.repeat(5000)]) {
      const order = fallbackOrder(placement, key, () => true);
      t.is(order[0], placement.owner(key));
      t.deepEqual(order.toSorted(), [0, 1, 2, 3, 4, 5, 6]);
      t.is(
        placement.pick(key, () => false),
        NOBODY,
      );
    }
    t.is(buildPlacement([], { algorithm, points: 64, probes: 4 }).owner('a'), NOBODY);
  });
}
