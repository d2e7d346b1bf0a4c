import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import fc from 'fast-check';
import { MemoryStore } from '../../dist/holds/memory-store.js';
import { digestOf } from '../../dist/holds/store.js';
import { launch } from '../support/processes.js';
import { storeContract } from './contract.js';

storeContract('memory', (t, policy) => new MemoryStore(policy));

test('under any order of claims, moves and sweeps it agrees with a plain map', (t) => {
  const step = fc.record({
    key: fc.nat(14),
    upstream: fc.constantFrom('a', 'b', 'c'),
    force: fc.boolean(),
    wait: fc.nat(9),
    sweep: fc.boolean(),
  });
  const property = fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
    let now = 0;
    const store = new MemoryStore({ idle: 50, max: 120, maxKeys: 15 }, { clock: () => now });
    const model = new Map();
    return steps.every(({ key, upstream, force, wait, sweep }) => {
      now += wait;
      if (sweep) store.sweep();
      const old = model.get(key);
      const stays =
        old &&
        now < Math.min(old.seen + 50, old.since + 120) &&
        (!force || old.upstream === upstream);
      model.set(key, { ...(stays ? old : { upstream, since: now }), seen: now });
      const hold = store.settle({
        digest: digestOf(`${key}`),
        upstream,
        replaces: force || undefined,
      });
      return hold.upstream === model.get(key).upstream;
    });
  });
  t.notThrows(() => fc.assert(property, { seed: 9 }));
});

test('a million holds take under 150 MB', async (t) => {
  const url = (file) => new URL(`../../dist/holds/${file}.js`, import.meta.url);
  const script = `
    const { MemoryStore } = await import('${url('memory-store')}');
    const { digestOf } = await import('${url('store')}');
    const before = process.memoryUsage.rss();
    const store = new MemoryStore({ idle: 1e9, max: null, maxKeys: 1e6 }, { reports: true });
    for (let i = 0; i < 1.2e6; i++) store.settle({ digest: digestOf('key-' + i), upstream: 'a' });
    console.log((await store.counts()).get('a'), (process.memoryUsage.rss() - before) / 1e6);`;
  const [, holds, megabytes] = await launch(
    t,
    process.execPath,
    ['--input-type=module', '-e', script],
    { env: { NO_COLOR: '1', FORCE_COLOR: '0' } },
  ).prints(/(\d+) (\d+)/);
  t.log(`${megabytes} MB`);
  t.is(holds, '1000000');
  t.true(Number(megabytes) < 150);
});

test('requests are served while many ended holds are swept, and the count is exact', async (t) => {
  let now = 0;
  const store = new MemoryStore({ idle: 50, max: null, maxKeys: 30_000 }, { clock: () => now });
  const login = (key, upstream) => store.settle({ digest: digestOf(`${key}`), upstream });
  for (let key = 0; key < 20_000; key++) login(key, 'a');
  now = 60;

  const counts = store.counts();
  await nextTurn();
  t.true(store.size > 0, 'it has let this turn in before its end');
  // One takes a slot that the sweep has passed, and one is a key that it has yet to reach.
  login('new', 'b');
  login(19_999, 'b');
  t.deepEqual(await counts, new Map([['b', 2]]));
});

test('finding when the last holds of a large table end lets other work in', async (t) => {
  let now = 0;
  const store = new MemoryStore({ idle: 50, max: null, maxKeys: 60_000 }, { clock: () => now });
  const login = (key, upstream) => store.settle({ digest: digestOf(`${key}`), upstream });
  for (let key = 0; key < 50_000; key++) login(key, 'a');
  now = 20;

  const times = store.timesLeft();
  await nextTurn();
  login('new', 'b');
  t.deepEqual(Object.fromEntries(await times), { a: 30, b: 50 });
});
