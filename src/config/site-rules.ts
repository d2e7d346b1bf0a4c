// What pools must not have in common.
import type { Site } from './format.js';
import { describePlace, placesOf } from './match.js';
import { DEFAULT_POOL } from './pools.js';
import type { Config } from './schema.js';
import { poolsOf, routesOf } from './site.js';
import { isRedis } from './store-address.js';

/** Tells who had a thing first, if this pool is not the first. */
function register(): (thing: unknown[], pool: string) => string | undefined {
  const owners = new Map<string, string>();
  return (thing, pool) => {
    const first = owners.get(JSON.stringify(thing));
    owners.set(JSON.stringify(thing), first ?? pool);
    return first === DEFAULT_POOL ? "the top level's pool" : first && `the pool ${first}`;
  };
}

export function distinctMatches(config: Config, { report }: Site): void {
  const claim = register();
  for (const { name, match, stripPrefix } of routesOf(config)) {
    for (const place of placesOf(match)) {
      const first = claim(place, name);
      if (first)
        report.add(
          `pools.${name}.match`,
          `takes ${describePlace(...place)}, as ${first} does; give one of them another host or path`,
        );
    }
    if (stripPrefix && match.path.length === 0)
      report.add(`pools.${name}.stripPrefix`, 'has no effect without match.path');
  }
}

export function distinctHolds(config: Config, { report }: Site): void {
  if (!report.isEmpty) return; // Inherited names have not been set apart then.
  const claim = register();
  for (const [name, { hold }] of poolsOf(config)) {
    if (!hold || (hold.store !== 'cookie' && !isRedis(hold.store))) continue;
    const setting = hold.store === 'cookie' ? 'cookie' : 'prefix';
    const first = claim([hold.store, hold[setting]], name);
    if (first)
      report.add(
        `pools.${name}.hold.${setting}`,
        `found "${hold[setting]}", as ${first} has, so each would overwrite the other's holds. Leave it out, or give it another`,
      );
  }
}
