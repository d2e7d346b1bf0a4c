import { type Member, nameOrder, NOBODY } from './placement.js';

/**
 * Points on a 32-bit circle, sorted by position and then by their member's name. A table on a
 * position's top bits leads to within a point or two of it, in place of a binary search.
 */
export class Circle {
  readonly size: number;
  readonly bytes: number;
  readonly #positions: Uint32Array;
  readonly #members: Uint16Array;
  readonly #firstInArc: Uint32Array;
  readonly #shift: number;

  constructor(members: readonly Member[], pointsOf: (member: Member) => Uint32Array) {
    const points = members.map((member) => pointsOf(member));
    this.size = points.reduce((sum, own) => sum + own.length, 0);
    this.#shift = Math.min(31, Math.clz32(this.size) + 1);
    this.#firstInArc = new Uint32Array(2 ** (32 - this.#shift) + 1);
    this.#members = new Uint16Array(this.size);
    this.#positions = new Uint32Array(this.size + 1);
    this.#positions[this.size] = 0xffffffff; // Ends every search without a bounds check.
    this.bytes =
      this.#firstInArc.byteLength + this.#members.byteLength + this.#positions.byteLength;

    this.#measureArcs(points);
    for (const member of nameOrder(members).reverse()) this.#fillArcs(member, points[member]!);
    this.#sortArcs();
  }

  /** The first point at or after a position, going clockwise. */
  pointAt(position: number): number {
    const unsigned = position >>> 0;
    let point = this.#firstInArc[position >>> this.#shift]!;
    // The first two steps take no branch, which the processor could never predict.
    point += Number(this.#positions[point]! < unsigned);
    point += Number(this.#positions[point]! < unsigned);
    while (this.#positions[point]! < unsigned) point++;
    return point === this.size ? 0 : point;
  }

  /** The first point from this one on whose member is eligible, or NOBODY. */
  walk(point: number, eligible: (member: number, point: number) => boolean): number {
    for (let left = this.size; left > 0; left--) {
      if (eligible(this.#members[point]!, point)) return point;
      if (++point === this.size) point = 0;
    }
    return NOBODY;
  }

  /** Whether the point before this one has the same position. */
  repeats(point: number): boolean {
    return point > 0 && this.#positions[point - 1] === this.#positions[point];
  }

  memberOf(point: number): number {
    return this.#members[point]!;
  }

  positionOf(point: number): number {
    return this.#positions[point]!;
  }

  // A counting sort by arc builds the table as it goes, and leaves each arc a few points to order.

  #measureArcs(points: readonly Uint32Array[]): void {
    const ends = this.#firstInArc;
    const shift = this.#shift;
    for (const own of points) for (let i = 0; i < own.length; i++) ends[own[i]! >>> shift]!++;
    for (let arc = 1; arc < ends.length; arc++) ends[arc]! += ends[arc - 1]!;
  }

  /** Fills each arc from its end, so that its entry in the table comes to rest at its start. */
  #fillArcs(member: number, points: Uint32Array): void {
    for (let i = 0; i < points.length; i++) {
      const point = --this.#firstInArc[points[i]! >>> this.#shift]!;
      this.#positions[point] = points[i]!;
      this.#members[point] = member;
    }
  }

  /** An insertion sort, which is stable and so keeps ties in name order. */
  #sortArcs(): void {
    const positions = this.#positions;
    const members = this.#members;
    for (let point = 1; point < this.size; point++) {
      const position = positions[point]!;
      const member = members[point]!;
      let to = point;
      for (; to > 0 && positions[to - 1]! > position; to--) {
        positions[to] = positions[to - 1]!;
        members[to] = members[to - 1]!;
      }
      positions[to] = position;
      members[to] = member;
    }
  }
}
