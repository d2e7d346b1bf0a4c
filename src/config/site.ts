// A config as its pools see it.
import { RingwayError } from '../errors.js';
import type { Match } from './match.js';
import { DEFAULT_POOL, type PoolEntry } from './pools.js';
import type { Config } from './schema.js';

const ANYTHING: Match = { host: [], path: [] };
const known = new WeakMap<Config, ReadonlyMap<string, Config>>();

/** By name, the default one first. Each has the config that a file with that pool alone would give. */
export function poolsOf(config: Config): ReadonlyMap<string, Config> {
  let pools = known.get(config);
  if (pools) return pools;
  const own = config.pools.length === 0 ? config : { ...config, pools: [], cautions: [] };
  pools = new Map([
    ...(hasDefaultPool(config) ? [[DEFAULT_POOL, own] as const] : []),
    ...config.pools.map((entry) => [entry.name, configOf(entry, config)] as const),
  ]);
  known.set(config, pools);
  return pools;
}

export function configOf(entry: PoolEntry, top: Config): Config {
  return {
    ...top,
    ...entry,
    timeouts: { ...top.timeouts, ...entry.timeouts },
    limits: { ...top.limits, ...entry.limits },
    pools: [],
    cautions: [],
  };
}

export function hasDefaultPool({ pools, upstreams }: Config): boolean {
  return pools.length === 0 || upstreams.length > 0;
}

export type PoolRoute = Pick<PoolEntry, 'name' | 'match' | 'stripPrefix'>;

export function routesOf(config: Config): readonly PoolRoute[] {
  const rest = { name: DEFAULT_POOL, match: ANYTHING, stripPrefix: false };
  return hasDefaultPool(config) ? [rest, ...config.pools] : config.pools;
}

/** The one that was named, or else the default pool, or the only one. `how` says how to name one. */
export function choosePool(
  names: readonly string[],
  named: string | undefined,
  how: string,
): string {
  const chosen = named ?? (names.length === 1 ? names[0]! : DEFAULT_POOL);
  if (names.includes(chosen)) return chosen;
  const listed = names.length > 10 ? [...names.slice(0, 10), '...'] : names;
  throw new RingwayError(
    named === undefined
      ? `there are several pools, so name one with ${how}: ${listed.join(', ')}`
      : `no pool is named ${JSON.stringify(named)}; there are: ${listed.join(', ')}`,
  );
}

export function poolIn(
  config: Config,
  named: string | undefined,
  how: string,
): [name: string, config: Config] {
  const pools = poolsOf(config);
  const name = choosePool([...pools.keys()], named, how);
  return [name, pools.get(name)!];
}
