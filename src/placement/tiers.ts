import type { Key } from './key.js';
import { type Eligible, type Member, NOBODY, type Placement } from './placement.js';

interface Tier {
  readonly placement: Placement;
  /** From an index in this tier to one in the whole list. */
  readonly members: readonly number[];
}

/** One placement a tier, so that under no algorithm does listing a backup move a key. */
export class Tiers implements Placement {
  readonly bytes: number;
  readonly #tiers: readonly Tier[];

  constructor(members: readonly Member[], build: (members: readonly Member[]) => Placement) {
    const levels = [...new Set(members.map(tierOf))].sort((a, b) => a - b);
    this.#tiers = levels.map((level) => {
      const own = [...members.keys()].filter((index) => tierOf(members[index]!) === level);
      return { members: own, placement: build(own.map((index) => members[index]!)) };
    });
    this.bytes = this.#tiers.reduce((sum, tier) => sum + tier.placement.bytes, 0);
  }

  owner(key: Key): number {
    const first = this.#tiers[0];
    return first ? first.members[first.placement.owner(key)]! : NOBODY;
  }

  memberAt(position: number): number | undefined {
    const first = this.#tiers[0];
    return first?.members[first.placement.memberAt?.(position) ?? NOBODY];
  }

  pick(key: Key, eligible: Eligible): number {
    for (const { placement, members } of this.#tiers) {
      const found = placement.pick(key, (member) => eligible(members[member]!));
      if (found !== NOBODY) return members[found]!;
    }
    return NOBODY;
  }
}

export function tierOf(member: Member): number {
  return member.tier ?? 0;
}
