import test from 'ava';
import { digestOf as realDigestOf } from '../../dist/holds/store.js';
import { keys } from '../support/client.js';
import { until } from '../support/wait.js';

const HOUR = 3_600_000;

/**
 * What every store promises. `open(t, policy)` gives an empty one. Claims state their own age and
 * quiet time, so no test has to wait for a hold to end. A store that is not `central` has no table
 * to fill and no caches to tell. One in `shards` has a table for each, so the keys are taken from one.
 */
export function storeContract(kind, open, { central = true, shards = 1 } = {}) {
  const digestOf = (key) => `\0${realDigestOf(key).slice(1)}`;
  const check = (title, policy, body) =>
    test.serial(`${kind}: ${title}`, async (t) => {
      const maxKeys = (policy.maxKeys ?? 1000) * shards;
      const store = await open(t, { idle: HOUR, max: null, ...policy, maxKeys });
      const claim = async (key, upstream, more) =>
        (await store.claim([{ digest: digestOf(key), upstream, ...more }]))[0];
      const holder = async (...args) => (await claim(...args))?.upstream;
      const counts = async () => Object.fromEntries(await store.counts());
      await body(t, { store, claim, holder, counts });
    });

  check('of simultaneous claims the first wins', {}, async (t, { holder, counts }) => {
    t.deepEqual(await Promise.all(['é 1', 'b', 'c'].map((name) => holder('k', name))), [
      'é 1',
      'é 1',
      'é 1',
    ]);
    t.is(await holder('other', 'b'), 'b');
    t.deepEqual(await counts(), { 'é 1': 1, b: 1 });
  });

  check(
    'a hold moves only from the upstream that a claim names, and says so',
    {},
    async (t, { store, holder, counts }) => {
      const moves = [];
      store.onMoved?.((...move) => moves.push(move.filter(Boolean)));
      await holder('k', 'a');
      t.is(await holder('k', 'b', { replaces: 'a' }), 'b');
      t.is(await holder('k', 'c', { replaces: 'a' }), 'b');
      t.is(await holder('k', 'c', { replaces: '*' }), 'b');
      t.is(await holder('k', 'd', { replaces: true }), 'd');
      t.deepEqual(await counts(), { d: 1 });
      if (!central) return;
      await until(() => moves.length === 2);
      t.deepEqual(moves, [
        [digestOf('k'), 'b'],
        [digestOf('k'), 'd'],
      ]);
    },
  );

  check(
    'a hold ends when it has been idle, and use renews it',
    {},
    async (t, { holder, counts }) => {
      await holder('idle', 'a', { quiet: HOUR });
      await holder('used', 'a');
      await holder('used', 'a', { quiet: HOUR });
      t.deepEqual(await counts(), { a: 1 }, 'a late report does not shorten a hold');
      t.deepEqual([await holder('idle', 'b'), await holder('used', 'b')], ['b', 'a']);
    },
  );

  check(
    'a hold ends at its greatest age, however it is used',
    { max: HOUR },
    async (t, { claim, holder }) => {
      await claim('k', 'a', { age: HOUR - 1500 });
      const { upstream, age } = await claim('k', 'b');
      t.true(upstream === 'a' && age >= HOUR - 1501);
      await until(async () => (await holder('k', 'b')) === 'b');
    },
  );

  if (!central) return;

  check('knowledge beats a guess, whichever comes first', {}, async (t, { holder }) => {
    const report = (age, more) => ({ age, contests: true, ...more });
    for (const [key, first, second, winner] of [
      ['guess, then older guess', {}, report(60_000), 'second'],
      ['older guess, then guess', report(60_000), report(1000), 'first'],
      ['guess, then login', report(60_000), report(1000, { issued: true }), 'second'],
      ['login, then guess', report(1000, { issued: true }), report(60_000), 'first'],
      [
        'login, then move',
        report(60_000, { issued: true }),
        report(1000, { firm: true }),
        'second',
      ],
      ['move, then login', report(1000, { firm: true }), report(60_000, { issued: true }), 'first'],
      ['guess, then mere use', {}, { age: 60_000 }, 'first'],
    ]) {
      await holder(key, 'first', first);
      t.is(await holder(key, 'second', second), winner, key);
    }
  });

  if (central)
    check(
      'a guess that wins is told as a guess, with its age',
      {},
      async (t, { store, holder }) => {
        const moves = [];
        store.onMoved((...move) => moves.push(move));
        await holder('k', 'a');
        await holder('k', 'a', { age: 30_000, contests: true });
        t.is(await holder('k', 'b', { age: 10_000, contests: true }), 'a');
        t.is(await holder('k', 'b', { age: 60_000, contests: true }), 'b');
        await until(() => moves.length > 0);
        t.deepEqual(moves, [[digestOf('k'), 'b', 60_000]]);
      },
    );

  check(
    'a flood of one-off keys stays within maxKeys, and pushes out no session',
    { maxKeys: 100 },
    async (t, { store, holder, counts }) => {
      for (const key of [...keys(90), ...keys(90)])
        await holder(key, 'session', { quiet: key.endsWith('0') ? HOUR * 0.6 : 0 });
      await store.claim(
        keys(2000, 'flood').map((key) => ({ digest: digestOf(key), upstream: 'flood' })),
      );
      t.deepEqual(await counts(), { session: 90, flood: 10 });
      t.deepEqual([await holder('newcomer', 'a'), await holder('newcomer', 'b')], ['a', 'a']);
    },
  );

  check('an issued key outranks a made-up one', { maxKeys: 3 }, async (t, { holder, counts }) => {
    const issued = { replaces: true, issued: true };
    await holder('login', 'issued', { ...issued, quiet: HOUR * 0.6 });
    for (const key of keys(20).flatMap((key) => [key, key])) await holder(key, 'flood');
    t.deepEqual(await counts(), { issued: 1, flood: 2 });
    await holder('login', 'b');
    for (const key of keys(5, 'later')) t.is(await holder(key, 'later', issued), 'later');
    t.deepEqual(await counts(), { issued: 1, later: 2 });
  });

  check(
    'full of active sessions it holds no more, but gives up a quiet one',
    { maxKeys: 2 },
    async (t, { holder }) => {
      for (const key of ['active', 'active']) await holder(key, 'a');
      for (const key of ['quiet', 'quiet']) await holder(key, 'a', { quiet: HOUR * 0.6 });
      for (const key of ['new', 'new']) t.is(await holder(key, 'b'), 'b');
      t.is(await holder('one too many', 'b'), undefined);
      t.is(await holder('active', 'b'), 'a');
    },
  );
}
