import { Circle } from './circle.js';
import { mix, murmur3, nameWords } from './hashes.js';
import type { Key } from './key.js';
import {
  type Eligible,
  firstEligible,
  type Member,
  nameOrder,
  NOBODY,
  type Placement,
} from './placement.js';

/** 2^32 divided by the golden ratio, as a signed integer: the step between a key's probes. */
const PROBE_STEP = 0x9e3779b9 | 0;

/** With this bit flipped, unsigned distances compare correctly as signed integers. */
const SIGN = 1 << 31;
const LONGEST = ~SIGN;

export function pointCount(weight: number, points: number): number {
  return Math.max(1, Math.round(weight * points));
}

/**
 * The default algorithm, which docs/ring-specification.md fixes for good. Each of a key's probes
 * walks clockwise to an eligible point, and the shortest walk wins. A point after a long gap is
 * then hardly likelier to win than any other, which is what evens the shares out.
 */
export class Ring implements Placement {
  readonly circle: Circle;
  readonly bytes: number;
  readonly #probes: number;
  readonly #rank: Uint16Array;

  constructor(members: readonly Member[], points: number, probes: number) {
    this.circle = new Circle(members, ({ name, weight }) =>
      nameWords(name, pointCount(weight, points)),
    );
    this.bytes = this.circle.bytes;
    this.#probes = probes;
    this.#rank = new Uint16Array(members.length);
    nameOrder(members).forEach((member, rank) => (this.#rank[member] = rank));
  }

  owner(key: Key): number {
    return this.#nearest(murmur3(key));
  }

  memberAt(position: number): number {
    return this.circle.memberOf(this.circle.pointAt(position));
  }

  pick(key: Key, eligible: Eligible): number {
    // Asking each member once is far cheaper than finding out by walking the whole circle.
    if (firstEligible(this.#rank.length, eligible) === NOBODY) return NOBODY;
    return this.#nearest(murmur3(key), eligible);
  }

  #nearest(hash: number, eligible?: Eligible): number {
    const { circle } = this;
    let best = NOBODY;
    let shortest = LONGEST;
    for (let probe = 0; probe < this.#probes; probe++) {
      const position = mix(hash);
      hash = (hash + PROBE_STEP) | 0;
      let point = circle.pointAt(position);
      if (eligible) point = circle.walk(point, eligible);
      const distance = (circle.positionOf(point) - position) ^ SIGN;
      if (distance === shortest && (best === NOBODY || this.#precedes(point, best))) best = point;
      // A mask in place of a branch that the processor could never predict.
      const closer = (0 - Number(distance < shortest)) | 0;
      best ^= (best ^ point) & closer;
      shortest ^= (shortest ^ distance) & closer;
    }
    return circle.memberOf(best);
  }

  #precedes(point: number, other: number): boolean {
    return this.#rank[this.circle.memberOf(point)]! < this.#rank[this.circle.memberOf(other)]!;
  }
}
