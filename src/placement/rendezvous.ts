import { mix, murmur3, nameWords } from './hashes.js';
import type { Key } from './key.js';
import { type Eligible, type Member, nameOrder, NOBODY, type Placement } from './placement.js';

/** Weighted highest random weight: every member draws a score for the key, and the best wins. */
export class Rendezvous implements Placement {
  readonly bytes: number;
  /** In name order, so that the first of equal scores wins. */
  readonly #members: Uint16Array;
  readonly #weights: Float64Array;
  readonly #seeds: Int32Array;

  constructor(members: readonly Member[]) {
    const order = nameOrder(members);
    this.#members = Uint16Array.from(order);
    this.#weights = Float64Array.from(order, (member) => members[member]!.weight);
    this.#seeds = Int32Array.from(
      order.flatMap((member) => [...nameWords(members[member]!.name, 2)]),
    );
    this.bytes = this.#members.byteLength + this.#weights.byteLength + this.#seeds.byteLength;
  }

  owner(key: Key): number {
    return this.pick(key);
  }

  pick(key: Key, eligible?: Eligible): number {
    const hash = murmur3(key);
    let best = NOBODY;
    let highest = -Infinity;
    for (let i = 0; i < this.#members.length; i++) {
      if (eligible && !eligible(this.#members[i]!)) continue;
      const draw = mix((mix(hash ^ this.#seeds[2 * i]!) + this.#seeds[2 * i + 1]!) | 0) >>> 0;
      const score = Math.log((draw + 0.5) / 2 ** 32) / this.#weights[i]!;
      if (score > highest) {
        highest = score;
        best = this.#members[i]!;
      }
    }
    return best;
  }
}
