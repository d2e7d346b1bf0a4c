import { murmur3 } from '../placement/hashes.js';
import type { Key } from '../placement/key.js';
import type { Eligible } from '../placement/placement.js';
import { type UpstreamState, warmthOf } from '../pool/snapshot.js';

/** Any seed will do that no algorithm places keys by. */
const SEED = 0x51057a27;

/**
 * Each key has a fixed threshold, and a warming upstream takes it once its warmth has passed that.
 * So its share rises steadily, and a key moves once. Raising its weight would rebuild the ring.
 */
export class SlowStart {
  readonly #upstreams: readonly UpstreamState[];
  readonly #clock: () => number;
  #until: number;

  constructor(upstreams: readonly UpstreamState[], clock: () => number) {
    this.#upstreams = upstreams;
    this.#clock = clock;
    this.#until = upstreams.reduce((last, { warming }) => Math.max(last, warming?.until ?? 0), 0);
  }

  underway(): boolean {
    if (this.#until !== 0 && this.#clock() >= this.#until) this.#until = 0;
    return this.#until !== 0;
  }

  admits(key: Key): Eligible {
    const threshold = (murmur3(key, SEED) >>> 0) / 2 ** 32;
    const now = this.#clock();
    return (member) => threshold < warmthOf(this.#upstreams[member]!, now);
  }

  /** For a request that has no key. */
  admitsByChance(member: number): boolean {
    return !this.underway() || Math.random() < warmthOf(this.#upstreams[member]!, this.#clock());
  }
}
