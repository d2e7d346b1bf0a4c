import { murmur3 } from './hashes.js';
import type { Key } from './key.js';
import { type Eligible, firstEligible, type Placement } from './placement.js';

/** The hash modulo the length of the list. It is here to show what the others avoid. */
export class Modulo implements Placement {
  readonly bytes = 0;
  readonly #count: number;

  constructor(count: number) {
    this.#count = count;
  }

  owner(key: Key): number {
    return (murmur3(key) >>> 0) % this.#count;
  }

  pick(key: Key, eligible: Eligible): number {
    return firstEligible(this.#count, eligible, this.owner(key));
  }
}
