import type { Config } from '../config/schema.js';
import { buildPlacement } from '../placement/algorithms.js';
import { type Key, keyFromText } from '../placement/key.js';
import { fallbackOrder, type Placement } from '../placement/placement.js';
import { discover, requireResolved } from '../pool/discovery.js';
import type { UpstreamSpec } from '../pool/members.js';

/** Where a config puts keys while every upstream is up: by the hash, modes and backups. */
export class Locator {
  readonly config: Config;
  readonly members: readonly UpstreamSpec[];
  readonly placement: Placement;
  /** The keys that name their upstream, if a source is `direct`. */
  readonly #named: ReadonlyMap<Key, number> | undefined;

  constructor(
    config: Config,
    members: readonly UpstreamSpec[],
    placement = buildPlacement(members, config.hash),
  ) {
    this.config = config;
    this.members = members;
    this.placement = placement;
    if (!config.key.some(({ direct }) => direct)) return;
    const open = [...members.entries()].filter(
      ([, { mode, tier }]) => mode !== 'disabled' && tier === 0,
    );
    this.#named = new Map(open.map(([index, { name }]) => [keyFromText(name), index]));
  }

  readonly isActive = (member: number): boolean => this.members[member]?.mode === 'active';

  /** An index into the members, or NOBODY if none is active. */
  locate(key: Key): number {
    const named = this.#named?.get(key);
    if (named !== undefined) return named;
    const owner = this.placement.owner(key);
    return this.isActive(owner) ? owner : this.placement.pick(key, this.isActive);
  }

  /** The names of those who would serve the key, best first. */
  order(key: Key): string[] {
    const named = this.#named?.get(key);
    const hashed = fallbackOrder(this.placement, key, this.isActive);
    const order = named === undefined ? hashed : [...new Set([named, ...hashed])];
    return order.map((member) => this.members[member]!.name);
  }

  /** Each member's share if the split were perfect. */
  fairShares(): number[] {
    const active = this.members.filter((_, member) => this.isActive(member));
    const tier = Math.min(...active.map((member) => member.tier));
    const weights = this.members.map((spec, member) =>
      this.isActive(member) && spec.tier === tier ? spec.weight : 0,
    );
    const total = weights.reduce((sum, weight) => sum + weight, 0);
    return weights.map((weight) => weight && weight / total);
  }
}

/** Looks up `dns:` and `srv:` entries. With a member missing every answer would be in doubt. */
export async function locatorFor(config: Config): Promise<Locator> {
  const membership = await discover(config);
  requireResolved(membership);
  return new Locator(config, membership.members);
}
