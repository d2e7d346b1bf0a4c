import test from 'ava';
import fc from 'fast-check';
import { World } from './model/world.js';

const WEIGHTS = {
  ...{ request: 30, login: 3, wait: 8, probe: 6, probeAll: 3, mend: 5 },
  ...{
    sicken: 3,
    sickenAll: 1,
    cut: 1,
    die: 1,
    list: 2,
    rename: 2,
    drain: 1,
    disable: 1,
    restart: 2,
  },
};

const step = fc.record({
  step: fc.oneof(
    ...Object.entries(WEIGHTS).map(([name, weight]) => ({ arbitrary: fc.constant(name), weight })),
  ),
  server: fc.nat(3),
  user: fc.nat(5),
  time: fc.constantFrom(1, 1000, 9000, 14_000, 29_999, 200_000),
});

test('whatever happens, no session leaves a live server but as the table allows', async (t) => {
  const seen = {};
  const { now } = Date;
  t.teardown(() => (Date.now = now));
  const property = fc.asyncProperty(
    fc.array(step, { maxLength: 250, size: 'max' }),
    async (steps) => {
      const world = new World();
      Date.now = () => world.now; // Records carry the time of day.
      try {
        for (const one of steps) await world.play(one);
      } finally {
        world.close();
      }
      for (const [rule, count] of Object.entries(world.seen))
        seen[rule] = (seen[rule] ?? 0) + count;
    },
  );
  await fc.assert(property, { seed: 12, numRuns: 600 });
  t.log(seen);
  for (const [rule, count] of Object.entries(seen)) t.true(count > 100, rule);
});
