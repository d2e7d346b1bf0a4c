import test from 'ava';
import { createPlacement, plan } from '../../dist/index.js';
import { keys } from '../support/client.js';

const KEYS = keys(20_000);
const up = (name, more) => ({ name, url: `${name}.internal:80`, ...more });
const FOUR = ['a', 'b', 'c', 'd'].map((name) => up(name));
const [A, B, C, D] = FOUR;

function planned(before, after) {
  const place = (settings) =>
    createPlacement(
      Array.isArray(settings) ? { upstreams: settings } : { upstreams: FOUR, ...settings },
    );
  return plan(place(before), place(after), { keys: KEYS });
}

for (const [change, before, after, minimum] of [
  ['a new order', FOUR, FOUR.toReversed(), 0],
  ['a new address for a name', FOUR, [A, B, C, { ...D, url: 'elsewhere:1' }], 0],
  ['a new backup', FOUR, [...FOUR, up('e', { backup: true })], 0],
  ['a further key source', { key: 'cookie:a' }, { key: ['cookie:a', 'ip'] }, 0],
  [
    'a rename under jump',
    { hash: { algorithm: 'jump' } },
    { hash: { algorithm: 'jump' }, upstreams: [A, B, C, { ...D, name: 'e' }] },
    0,
  ],
  ['a newcomer', FOUR, [...FOUR, up('e')], 0.2],
  ['a removal', FOUR, [A, C, D], 0.25],
  ['a drain', FOUR, [A, B, C, { ...D, mode: 'draining' }], 0.25],
  ['a doubled weight', FOUR, [A, B, C, { ...D, weight: 2 }], 0.15],
  [
    'a switch to the backup',
    [A, { ...B, backup: true }],
    [
      { ...A, mode: 'disabled' },
      { ...B, backup: true },
    ],
    1,
  ],
  [
    'a removal from the end under jump',
    { hash: { algorithm: 'jump' } },
    { hash: { algorithm: 'jump' }, upstreams: [A, B, C] },
    0.25,
  ],
]) {
  test(`${change} moves the least that it can, ${minimum}`, (t) => {
    const result = planned(before, after);
    t.like(result, { minimum, worstCase: result.moved, sampled: false, keys: KEYS.length });
    t.true(Math.abs(result.moved - minimum) <= minimum * 0.05, `${result.moved}`);
    t.deepEqual(result.warnings, []);
  });
}

const under = (algorithm, upstreams) => ({ hash: { algorithm }, upstreams });

for (const [change, before, after, warning] of [
  ['a rename', FOUR, [A, B, C, { ...D, name: 'e' }], /^d is renamed to e/],
  ['a new address without a name', [A, B, 'h:1'], [A, B, 'h:2'], /add "name: h:1"/],
  [
    'another algorithm',
    {},
    { hash: { algorithm: 'rendezvous' } },
    /hash.algorithm changes from ring to rendezvous/,
  ],
  ['other points', {}, { hash: { points: 160 } }, /hash.points changes from 1024 to 160/],
  ['other probes', {}, { hash: { probes: 1 } }, /hash.probes/],
  [
    'another key source',
    { key: 'cookie:a' },
    { key: 'ip' },
    /key source changes from cookie:a to ip/,
  ],
  [
    'a removal from the middle under jump',
    under('jump', FOUR),
    under('jump', [A, C, D]),
    /removal from the middle/,
  ],
  ['growth under modulo', under('modulo', [A, B, C]), under('modulo', FOUR), /moves most keys/],
  [
    'growth under ketama',
    under('ketama', [{ ...A, weight: 9 }, B, C]),
    under('ketama', [{ ...A, weight: 9 }, B, C, D]),
    /unequal weights/,
  ],
]) {
  test(`${change} gets a warning, and does move more than it must`, (t) => {
    const { warnings, worstCase, minimum } = planned(before, after);
    t.is(warnings.length, 1);
    t.regex(warnings[0], warning);
    t.true(worstCase > minimum + 0.03);
  });
}

test('shares and flows are those of the keys themselves', (t) => {
  const [before, after] = [FOUR, [A, B, { ...C, weight: 3 }]].map((upstreams) =>
    createPlacement({ upstreams }),
  );
  const result = plan(before, after, { keys: KEYS });
  const share = (test) => KEYS.filter(test).length / KEYS.length;
  t.is(
    result.moved,
    share((key) => before.locate(key) !== after.locate(key)),
  );
  for (const { name, ...shares } of result.upstreams) {
    t.deepEqual(shares, {
      before: share((key) => before.locate(key) === name),
      after: share((key) => after.locate(key) === name),
    });
  }
  for (const { from, to, share: flow } of result.flows) {
    t.is(
      flow,
      share((key) => before.locate(key) === from && after.locate(key) === to),
    );
  }
  t.true(Math.abs(result.flows.reduce((sum, flow) => sum + flow.share, 0) - result.moved) < 1e-9);
});

test('keys that nobody would serve are counted as moved', (t) => {
  const result = planned([A], [{ ...A, mode: 'disabled' }]);
  t.like(result, { moved: 1, minimum: 1, flows: [{ from: 'a', to: null, share: 1 }] });
  t.regex(result.warnings[0], /No upstream is active/);
});
