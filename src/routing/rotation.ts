import { type Eligible, type Member, NOBODY } from '../placement/placement.js';
import { tierOf } from '../placement/tiers.js';

/**
 * Weighted round robin, for requests that have no key. On each lap a member earns its weight in
 * credit, and takes a request once it has as much as the heaviest one earns. So turns interleave,
 * and finding the next costs the same for any size of pool.
 */
export class Rotation {
  readonly #members: readonly Member[];
  readonly #turns: readonly number[];
  readonly #credit: number[];
  readonly #price: number;
  #cursor: number;

  /** Turns go to the eligible members of the lowest tier that has any. */
  constructor(members: readonly Member[], eligible: Eligible) {
    const open = [...members.keys()].filter((member) => eligible(member));
    const tier = Math.min(...open.map((member) => tierOf(members[member]!)));
    this.#members = members;
    this.#turns = open.filter((member) => tierOf(members[member]!) === tier);
    this.#price = Math.max(...this.#turns.map((member) => members[member]!.weight));
    // A random start, or each new rotation would favour the top of the list and the heaviest.
    this.#credit = this.#turns.map(() => Math.random() * this.#price);
    this.#cursor = Math.floor(Math.random() * this.#turns.length);
  }

  next(): number {
    if (this.#turns.length === 0) return NOBODY;
    for (;;) {
      const turn = (this.#cursor = (this.#cursor + 1) % this.#turns.length);
      const member = this.#turns[turn]!;
      if ((this.#credit[turn]! += this.#members[member]!.weight) < this.#price) continue;
      this.#credit[turn]! -= this.#price;
      return member;
    }
  }
}
