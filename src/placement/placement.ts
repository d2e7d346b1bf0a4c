import type { Key } from './key.js';

/** An upstream as placement sees it. */
export interface Member {
  readonly name: string;
  readonly weight: number;
  /** Members of a higher tier get keys only while no member of a lower one is eligible. */
  readonly tier?: number;
}

/** Whether the member at this index may take the key. */
export type Eligible = (member: number) => boolean;

export const NOBODY = -1;

/** Answers are indexes into the list of members that the placement was built from. */
export interface Placement {
  /** The size of its tables. */
  readonly bytes: number;
  /** Where the hash puts the key when every member is eligible. */
  owner(key: Key): number;
  /** The first eligible member in the key's fallback order, or NOBODY. */
  pick(key: Key, eligible: Eligible): number;
  /** If it is a ring: whose point comes next after a position. */
  memberAt?(position: number): number | undefined;
}

export function firstEligible(count: number, eligible: Eligible, from = 0): number {
  for (let step = 0; step < count; step++) {
    const member = (from + step) % count;
    if (eligible(member)) return member;
  }
  return NOBODY;
}

/** The members' indexes, ordered by the UTF-8 bytes of their names. Every tie breaks this way. */
export function nameOrder(members: readonly Member[]): number[] {
  const names = members.map((member) => Buffer.from(member.name));
  return [...members.keys()].sort((a, b) => Buffer.compare(names[a]!, names[b]!));
}

/** Every member that would take the key, best first, as each one before it is passed over. */
export function fallbackOrder(
  placement: Placement,
  key: Key,
  eligible: Eligible,
  most = Infinity,
): number[] {
  const order = new Set<number>();
  for (;;) {
    const next = placement.pick(key, (member) => !order.has(member) && eligible(member));
    if (next === NOBODY || order.size === most) return [...order];
    order.add(next);
  }
}
