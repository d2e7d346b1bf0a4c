import { murmur3 } from './hashes.js';
import type { Key } from './key.js';
import { type Eligible, firstEligible, type Placement } from './placement.js';

/** The halves of 2862933555777941757, the multiplier of the paper's generator. */
const HIGH = 0x27bb2ee6;
const LOW = 0x87b0b0fd;

const MAX_REHASHES = 64;

/** Lamping and Veach's jump hash of a 64-bit key, which is given in halves as BigInt is slow. */
export function jumpHash(high: number, low: number, buckets: number): number {
  for (let bucket = 0; ;) {
    // key = key * multiplier + 1, modulo 2^64. Sixteen bits at a time, no product exceeds 2^53.
    const bottom = (low & 0xffff) * LOW + 1;
    const carry = Math.floor(((low >>> 16) * LOW + Math.floor(bottom / 2 ** 16)) / 2 ** 16);
    high = (Math.imul(high, LOW) + Math.imul(low, HIGH) + carry) | 0;
    low = (Math.imul(low, LOW) + 1) | 0;

    const next = Math.floor((bucket + 1) * (2 ** 31 / ((high >>> 1) + 1)));
    if (next >= buckets) return bucket;
    bucket = next;
  }
}

/** A member is its position in the list. */
export class Jump implements Placement {
  readonly bytes = 0;
  readonly #count: number;

  constructor(count: number) {
    this.#count = count;
  }

  owner(key: Key): number {
    return this.#bucket(key, 0);
  }

  /** Rehashing spreads an ineligible member's keys over all the others, and moves no other key. */
  pick(key: Key, eligible: Eligible): number {
    for (let round = 0; round < MAX_REHASHES; round++) {
      const member = this.#bucket(key, round);
      if (eligible(member)) return member;
    }
    return firstEligible(this.#count, eligible, this.owner(key));
  }

  #bucket(key: Key, round: number): number {
    return jumpHash(murmur3(key, 2 * round + 1), murmur3(key, 2 * round), this.#count);
  }
}
