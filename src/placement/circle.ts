import { type Member, nameOrder, NOBODY } from './placement.js';

const WIDE_ARC_SHIFT = 26;

interface Points {
  readonly positions: Uint32Array;
  readonly members: Uint16Array;
}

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
    const own = members.map((member) => pointsOf(member));
    this.size = own.reduce((sum, { length }) => sum + length, 0);
    this.#shift = Math.min(31, Math.clz32(this.size) + 1);

    const points = emptyPoints(this.size);
    let filled = 0;
    for (const member of nameOrder(members)) {
      points.positions.set(own[member]!, filled);
      points.members.fill(member, filled, (filled += own[member]!.length));
    }
    // By wide arcs first, so that sorting by the table's narrow ones stays within the cache.
    const roughly = emptyPoints(this.size);
    groupByArc(points, roughly, WIDE_ARC_SHIFT);
    this.#firstInArc = groupByArc(roughly, points, this.#shift);
    insertionSort(points);

    this.#positions = points.positions;
    this.#members = points.members;
    this.bytes =
      this.#firstInArc.byteLength + this.#members.byteLength + this.#positions.byteLength;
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
}

/** A stable counting sort by arc, from one list into another. It returns where each arc starts. */
function groupByArc(from: Points, to: Points, shift: number): Uint32Array {
  const { positions, members } = from;
  const bounds = new Uint32Array(2 ** (32 - shift) + 1);
  for (let i = 0; i < members.length; i++) bounds[positions[i]! >>> shift]!++;
  for (let arc = 1; arc < bounds.length; arc++) bounds[arc]! += bounds[arc - 1]!;
  // Each arc is filled from its end, so that its bound comes to rest at its start.
  for (let i = members.length - 1; i >= 0; i--) {
    const point = --bounds[positions[i]! >>> shift]!;
    to.positions[point] = positions[i]!;
    to.members[point] = members[i]!;
  }
  return bounds;
}

/** Quick where every point is near its place. It is stable, and so keeps ties in name order. */
function insertionSort({ positions, members }: Points): void {
  for (let point = 1; point < members.length; point++) {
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

function emptyPoints(size: number): Points {
  // One more position, past all others, ends every search without a bounds check.
  const positions = new Uint32Array(size + 1).fill(0xffffffff, size);
  return { positions, members: new Uint16Array(size) };
}
