import { isDeepStrictEqual } from 'node:util';
import { DEFAULT_GRACE_MS } from '../config/pool-settings.js';
import type { Config } from '../config/schema.js';
import { buildPlacement } from '../placement/algorithms.js';
import type { Placement } from '../placement/placement.js';
import type { Fault } from '../upstream/failure.js';
import type { UpstreamSpec } from './members.js';

export interface UpstreamState extends UpstreamSpec {
  readonly health: 'up' | 'down';
  /** What is wrong with it, while it is down. */
  readonly fault?: Fault;
  /** Its slow start, by `Date.now()`, since that is the one clock that workers share. */
  readonly warming?: { readonly from: number; readonly until: number };
}

/** The fraction of its keys that an upstream takes, which rises from 0 to 1 over a slow start. */
export function warmthOf({ warming }: Pick<UpstreamState, 'warming'>, now: number): number {
  return warming
    ? Math.min(1, Math.max(0, (now - warming.from) / (warming.until - warming.from)))
    : 1;
}

/** What holds need to know of upstreams that are out. */
export interface Standing {
  /** Those that are down or have left, and whose grace is over. */
  readonly lapsed: ReadonlySet<string>;
  /** Names that have left the pool, each with the latest name of its upstream, which may be the same. */
  readonly departed: ReadonlyMap<string, string>;
  /** Undefined if no other replica shares its holds. */
  readonly peers?: Peers;
}

/** A key that names its upstream waits for it as a held one does, even with `hold` off. */
export function graceOf({ hold, key }: Config): number {
  return hold?.grace ?? (key.some(({ direct }) => direct) ? DEFAULT_GRACE_MS : 0);
}

/** What the other replicas think. */
export interface Peers {
  /** The upstreams that none of them sees up. */
  readonly out: ReadonlySet<string>;
  /** Whether they all have this replica's fingerprint. */
  readonly agree: boolean;
}

/** While the others cannot be heard, and so are undefined, they may think anything. */
export function peersOf(
  others: readonly { readonly out: readonly string[]; readonly fingerprint: string }[] | undefined,
  fingerprint: string,
): Peers | undefined {
  if (!others) return { out: new Set(), agree: false };
  const [first, ...rest] = others.map(({ out }) => new Set(out));
  return (
    first && {
      out: new Set([...first].filter((name) => rest.every((out) => out.has(name)))),
      agree: others.every((other) => other.fingerprint === fingerprint),
    }
  );
}

/** All that a request may know of the controller. It never changes: a new one replaces it. */
export interface Snapshot {
  readonly config: Config;
  /** In the order that the placement's answers index. */
  readonly upstreams: readonly UpstreamState[];
  readonly placement: Placement;
  readonly standing?: Standing;
}

/** The same for the whole proxy. A pool that has not changed keeps its snapshot. */
export interface SiteSnapshot {
  readonly config: Config;
  /** Where it really listens, once it does. */
  readonly port: number;
  readonly pools: ReadonlyMap<string, Snapshot>;
}

/** The earlier snapshot's placement if it still fits, since only membership shapes one. */
export function placementFor(
  members: readonly UpstreamSpec[],
  config: Config,
  earlier: Snapshot | undefined,
): Placement {
  const fits =
    earlier?.upstreams.length === members.length &&
    isDeepStrictEqual(earlier.config.hash, config.hash) &&
    earlier.upstreams.every(({ name, weight, tier }, index) => {
      const member = members[index]!;
      return name === member.name && weight === member.weight && tier === member.tier;
    });
  return fits ? earlier.placement : buildPlacement(members, config.hash);
}

/** What a request learnt of an upstream. Good news is sent only after bad. */
export type Observation =
  | { readonly saw: 'connect failure'; readonly cause: string; readonly fault: Fault }
  | { readonly saw: 'bad answer'; readonly cause: string }
  | { readonly saw: 'connect' | 'good answer' | 'stall' | 'answer' };

/**
 * Which upstreams count as up. Under `allDown: try`, when every active one is down the probes are
 * as likely to be wrong as the servers, so all of them do.
 */
export function presumedUp(upstreams: readonly UpstreamState[], config: Config): boolean[] {
  const tryAll =
    config.health.allDown === 'try' &&
    !upstreams.some(({ mode, health }) => mode === 'active' && health === 'up');
  return upstreams.map(({ health }) => tryAll || health === 'up');
}

/** Which upstreams take keys by the hash. */
export function available(upstreams: readonly UpstreamState[], config: Config): boolean[] {
  return presumedUp(upstreams, config).map(
    (up, index) => up && upstreams[index]!.mode === 'active',
  );
}

/** Which upstreams keys are placed on. Without failover, one that is down keeps its keys, unserved. */
export function takingKeys(upstreams: readonly UpstreamState[], config: Config): boolean[] {
  return config.failover
    ? available(upstreams, config)
    : upstreams.map(({ mode }) => mode === 'active');
}
