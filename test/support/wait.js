import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves to the condition's first truthy value. */
export async function until(condition, limit = 30_000) {
  const start = Date.now();
  // Often at first, and then less so, to leave the processor to whatever is being waited for.
  for (let pause = 5; Date.now() - start < limit; await sleep(Math.min(pause++, 25))) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`gave up waiting for ${condition}`);
}

/** Maps items through an asynchronous step, a few at a time. */
export async function mapConcurrently(items, step, lanes = 16) {
  const results = [];
  let next = 0;
  const lane = async () => {
    while (next < items.length) {
      const index = next++;
      results[index] = await step(items[index], index);
    }
  };
  await Promise.all(Array.from({ length: lanes }, lane));
  return results;
}
