import { ALGORITHMS, type HashSettings } from './algorithms.js';
import { mix } from './hashes.js';
import type { Key } from './key.js';

/** How many keys to sample: `most`, or fewer where lookups are slow, so that it takes as long. */
export function sampleSize(hash: HashSettings, members: number, most: number): number {
  const cost = ALGORITHMS[hash.algorithm].cost(members, hash);
  return Math.min(most, Math.max(1000, Math.floor(most / cost)));
}

/** The same made-up keys every time, so that sampled figures can be repeated. */
export function sampleKey(index: number): Key {
  // Scrambled, since CRC-32 spreads consecutive numbers unlike real keys.
  const bits = mix(index + 1);
  const letter = (shift: number): number => 0x30 + ((bits >>> shift) & 0x3f);
  return String.fromCharCode(letter(0), letter(6), letter(12), letter(18), letter(24), letter(30));
}
