import type { Plan } from '../api.js';
import { loadConfig, resolveConfig } from '../config/load.js';
import type { Config, Settings } from '../config/schema.js';
import { poolIn, routesOf } from '../config/site.js';
import { RingwayError } from '../errors.js';
import { type Key, keyFromText } from '../placement/key.js';
import { fixedMembers } from '../pool/members.js';
import { findUrl } from '../config/pool-finder.js';
import { Locator, locatorFor } from './locator.js';
import { Comparison, samplePlan } from './plan.js';

/** Where a config puts keys. Text is taken as UTF-8, and bytes as they are. */
export interface Placement {
  readonly pool: string;
  /** The upstreams' names. */
  readonly upstreams: readonly string[];
  /** Who serves the key while those named in `down` are down. Undefined if nobody does. */
  locate(
    key: string | Uint8Array,
    options?: { readonly down?: readonly string[] },
  ): string | undefined;
  /** Every active upstream, in the order in which the key would try them. */
  fallbackOrder(key: string | Uint8Array): string[];
}

/** Which pool is meant, by its name or by a URL that it serves. With neither, the default or only one. */
export interface PoolChoice {
  readonly pool?: string;
  readonly url?: string | URL;
}

const locators = new WeakMap<Placement, Locator>();
/** Configs made from settings that named no key source, and were given one to be valid. */
const keyless = new WeakSet<Config>();

/** From settings in the config file's shape, of which only `upstreams` is required. */
export function createPlacement(settings: Settings, choice: PoolChoice = {}): Placement {
  const [pool, config] = fromSettings(settings, choice);
  if (config.upstreams.some(({ url }) => !url))
    throw new RingwayError('dns: and srv: upstreams need loadPlacement');
  return expose(pool, new Locator(config, fixedMembers(config)));
}

/** From a config file, read as `ringway start` reads it, or from settings. */
export async function loadPlacement(
  source: string | Settings,
  choice: PoolChoice = {},
): Promise<Placement> {
  const [pool, config] =
    typeof source === 'string'
      ? choose(loadConfig(source, { env: process.env }), choice)
      : fromSettings(source, choice);
  return expose(pool, await locatorFor(config));
}

/** What going from one placement to another moves: of these keys, or else of a sample. */
export function plan(
  before: Placement,
  after: Placement,
  { keys }: { readonly keys?: Iterable<string | Uint8Array> } = {},
): Plan {
  let [old, now] = [locators.get(before), locators.get(after)];
  if (!old || !now)
    throw new TypeError('plan takes placements from createPlacement or loadPlacement');
  if (keyless.has(old.config)) old = keyedAs(now, old);
  else if (keyless.has(now.config)) now = keyedAs(old, now);
  if (typeof keys === 'string') throw new TypeError('keys is a list of keys, not one string');
  if (!keys) return samplePlan(old, now);
  const comparison = new Comparison(old, now);
  for (const key of keys) if (key.length !== 0) comparison.add(asKey(key));
  return comparison.plan(false);
}

function fromSettings(settings: Settings, choice: PoolChoice): [pool: string, config: Config] {
  const [pool, config] = choose(resolveConfig({ key: 'path', ...settings }), choice);
  if ((settings.pools?.[pool]?.key ?? settings.key) === undefined) keyless.add(config);
  return [pool, config];
}

function choose(site: Config, { pool, url }: PoolChoice): [pool: string, config: Config] {
  if (pool !== undefined && url !== undefined)
    throw new TypeError('give a pool or a url, not both');
  const name = url === undefined ? pool : findUrl(routesOf(site), String(url)).pool.name;
  return poolIn(site, name, '{ pool }');
}

function keyedAs(model: Locator, { config, members, placement }: Locator): Locator {
  return new Locator({ ...config, key: model.config.key }, members, placement);
}

function expose(pool: string, locator: Locator): Placement {
  const upstreams = Object.freeze(locator.members.map(({ name }) => name));
  const placement: Placement = {
    pool,
    upstreams,
    locate(text, { down } = {}) {
      const key = asKey(text);
      const name = upstreams[locator.locate(key)];
      if (name === undefined || !down?.includes(name)) return name;
      if (!locator.config.failover) return undefined;
      const isUp = (member: number): boolean => !down.includes(upstreams[member]!);
      return upstreams[
        locator.placement.pick(key, (member) => locator.isActive(member) && isUp(member))
      ];
    },
    fallbackOrder: (key) => locator.order(asKey(key)),
  };
  locators.set(placement, locator);
  return placement;
}

function asKey(key: unknown): Key {
  if ((key as { length?: unknown } | undefined)?.length === 0)
    throw new TypeError('a key cannot be empty: the proxy takes that for no key');
  if (typeof key === 'string') return keyFromText(key);
  if (key instanceof Uint8Array) return Buffer.from(key).toString('latin1');
  throw new TypeError(`a key is a string or a Uint8Array, not ${typeof key}`);
}
