import test from 'ava';
import fc from 'fast-check';
import { World } from './model/world.js';

const USE = { request: 30, login: 3, wait: 8, probe: 6, probeAll: 3, mend: 5 };
const CHANGES = { list: 2, rename: 2, drain: 1, disable: 1, restart: 2 };
const FAULTS = { sicken: 3, sickenAll: 1, cut: 1, die: 1 };
const STORE = { wipe: 2, loseRedis: 2, heal: 4 };

const stepsOf = (weights) =>
  fc.array(
    fc.record({
      step: fc.oneof(
        ...Object.entries(weights).map(([name, weight]) => ({
          arbitrary: fc.constant(name),
          weight,
        })),
      ),
      server: fc.nat(3),
      replica: fc.nat(2),
      user: fc.nat(5),
      time: fc.constantFrom(1, 1000, 9000, 14_000, 29_999, 200_000),
    }),
    { maxLength: 250, size: 'max' },
  );

for (const [title, replicas, weights, rules] of [
  ['one proxy', 1, { ...USE, ...CHANGES, ...FAULTS }, ['kept', 'keptInGrace', 'visited', 'moved']],
  [
    'replicas, with partitions',
    3,
    { ...USE, ...CHANGES, ...FAULTS, ...STORE, partition: 2 },
    ['keptInGrace', 'moved', 'refusedByOne'],
  ],
  [
    'replicas, with a Redis that keeps failing',
    3,
    { request: 20, login: 6, wait: 1, drain: 3, restart: 1, ...STORE },
    ['keptAfterWrongGuess'],
  ],
]) {
  test.serial(`${title}: no session leaves a live server but as the table allows`, async (t) => {
    const seen = {};
    const { now } = Date;
    t.teardown(() => (Date.now = now));
    const property = fc.asyncProperty(stepsOf(weights), async (steps) => {
      const world = new World(replicas);
      Date.now = () => world.now; // Records carry the time of day.
      try {
        for (const step of steps) await world.play(step);
      } finally {
        world.close();
      }
      for (const [rule, count] of Object.entries(world.seen))
        seen[rule] = (seen[rule] ?? 0) + count;
    });
    await fc.assert(property, { seed: 12, numRuns: 300 });
    t.log(seen);
    for (const rule of rules) t.true(seen[rule] > 20, `${rule} is put to the test`);
  });
}
