import type { Plan, PoolPlan } from '../api.js';
import { describePlace, placesOf } from '../config/match.js';
import type { Config } from '../config/schema.js';
import { poolsOf, routesOf } from '../config/site.js';
import { PoolFinder } from '../config/pool-finder.js';

const MOST_TOLD = 10;
/** For a change that leaves no pool as it was named. */
const ALL_NEW: Plan = {
  moved: 1,
  minimum: 1,
  worstCase: 1,
  keys: 0,
  sampled: false,
  upstreams: [],
  flows: [],
  warnings: [],
};

export function hasPools(...configs: Config[]): boolean {
  return configs.some(({ pools }) => pools.length > 0);
}

/** The plan of the pool that moves most, with what happens to each pool. `plans` may leave out those that stay alike. */
export function sitePlan(before: Config, after: Config, plans: ReadonlyMap<string, Plan>): Plan {
  const [old, now] = [poolsOf(before), poolsOf(after)];
  const pools = [...new Set([...old.keys(), ...now.keys()])].map((name): PoolPlan => ({
    name,
    change: !old.has(name) ? 'added' : now.has(name) ? 'kept' : 'removed',
    plan: plans.get(name),
  }));
  const [[pool, worst] = [undefined, ALL_NEW]] = [...plans].sort(
    ([, a], [, b]) => b.worstCase - a.worstCase,
  );
  return { ...worst, pool, pools, rerouted: reroutes(before, after) };
}

/** The requests that go to another pool, whose sessions no hold can keep. */
export function reroutes(before: Config, after: Config): string[] {
  const [old, now] = [routesOf(before), routesOf(after)];
  const finders = [new PoolFinder(old), new PoolFinder(now)];
  const told = new Set<string>();
  for (const [host, path] of [...old, ...now].flatMap(({ match }) => placesOf(match))) {
    // No pattern has this label, so only a wildcard matches it.
    const sample = host.replace('*', '~');
    const [from, to] = finders.map((finder) => finder.find(sample, path)?.pool.name);
    if (from === undefined || from === to) continue;
    const fate = to === undefined ? 'get 404' : `go to the pool ${to}`;
    told.add(
      `Requests for ${describePlace(host, path)} ${fate}, and no longer to the pool ${from}.`,
    );
  }
  const rest = told.size - MOST_TOLD;
  return [...[...told].slice(0, MOST_TOLD), ...(rest > 0 ? [`And ${rest} more like that.`] : [])];
}
