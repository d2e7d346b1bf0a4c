import { mix } from './hashes.js';
import type { Key } from './key.js';

/** The same made-up keys every time, so that sampled figures can be repeated. */
export function sampleKey(index: number): Key {
  // Scrambled, since CRC-32 spreads consecutive numbers unlike real keys.
  return (mix(index + 1) >>> 0).toString(36);
}
