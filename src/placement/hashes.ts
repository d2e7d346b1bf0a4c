import { createHash } from 'node:crypto';
import type { Key } from './key.js';

// Hashes are signed 32-bit integers here, which V8 never boxes. `>>> 0` gives the usual value.

/** MurmurHash3 x86_32. */
export function murmur3(key: Key, seed = 0): number {
  const words = key.length >> 2;
  let hash = seed;
  for (let word = 0; word < words; word++) {
    hash ^= scramble(wordOf(key, word));
    hash = (Math.imul((hash << 13) | (hash >>> 19), 5) + 0xe6546b64) | 0;
  }
  let tail = 0;
  for (let at = key.length - 1; at >= 4 * words; at--) tail = (tail << 8) | key.charCodeAt(at);
  return mix(hash ^ scramble(tail) ^ key.length);
}

function scramble(block: number): number {
  const product = Math.imul(block, 0xcc9e2d51);
  return Math.imul((product << 15) | (product >>> 17), 0x1b873593);
}

/** MurmurHash3's finalizer, fmix32: every bit of the input reaches every bit of the output. */
export function mix(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return value ^ (value >>> 16);
}

/**
 * The first `count` little-endian words of SHAKE128(name). Asking for more only extends the list,
 * and unlike a seeded 32-bit hash it never gives two names the same list.
 */
export function nameWords(name: string, count: number): Uint32Array {
  const bytes = createHash('shake128', { outputLength: count * 4 })
    .update(name)
    .digest();
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const words = new Uint32Array(count);
  for (let index = 0; index < count; index++) words[index] = view.getUint32(index * 4, true);
  return words;
}

/** The little-endian word at this index in a string of bytes. */
export function wordOf(bytes: string, index: number): number {
  const at = 4 * index;
  return (
    bytes.charCodeAt(at) |
    (bytes.charCodeAt(at + 1) << 8) |
    (bytes.charCodeAt(at + 2) << 16) |
    (bytes.charCodeAt(at + 3) << 24)
  );
}
