import type { Circle } from './circle.js';
import type { Key } from './key.js';
import { type Eligible, firstEligible, NOBODY, type Placement } from './placement.js';

/** The classic lookup: a key has one position, and the next eligible point clockwise wins. */
export class Continuum implements Placement {
  readonly circle: Circle;
  readonly bytes: number;
  readonly #count: number;
  readonly #positionOf: (key: Key) => number;
  readonly #onePointAValue: boolean;

  constructor(
    circle: Circle,
    members: number,
    positionOf: (key: Key) => number,
    onePointAValue = false,
  ) {
    this.circle = circle;
    this.bytes = circle.bytes;
    this.#count = members;
    this.#positionOf = positionOf;
    this.#onePointAValue = onePointAValue;
  }

  owner(key: Key): number {
    return this.memberAt(this.#positionOf(key));
  }

  memberAt(position: number): number {
    return this.circle.memberOf(this.circle.pointAt(position));
  }

  pick(key: Key, eligible: Eligible): number {
    const { circle } = this;
    const any = firstEligible(this.#count, eligible);
    if (any === NOBODY) return NOBODY;
    const point = circle.walk(
      circle.pointAt(this.#positionOf(key)),
      (member, point) => eligible(member) && !(this.#onePointAValue && circle.repeats(point)),
    );
    // Ketama gives a very light member no points at all, and it may be the last one left.
    return point === NOBODY ? any : circle.memberOf(point);
  }
}
