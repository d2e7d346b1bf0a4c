// npm run fuzz -- [--minutes 20] [--seed 1]
import { parseArgs } from 'node:util';
import { withTeardown } from '../support/teardown.js';
import { startFuzzer } from './fuzzer.js';

const { minutes, seed: first } = parseArgs({
  options: {
    minutes: { type: 'string', default: '5' },
    seed: { type: 'string', default: `${Date.now() % 1e9}` },
  },
}).values;

await withTeardown(async (t) => {
  const fuzz = await startFuzzer(t);
  const total = { same: 0, stricter: 0 };
  for (let seed = Number(first), end = Date.now() + minutes * 60_000; Date.now() < end; seed++) {
    for (const [outcome, count] of Object.entries(await fuzz(seed, 500))) total[outcome] += count;
    console.log(
      `seed ${seed}: so far ${total.same} read as node:http does, and ${total.stricter} more strictly`,
    );
  }
});
