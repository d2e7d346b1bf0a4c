import type { PoolStatus } from '../../api.js';
import { arrange, byId, count, figure, filterOf, html, show, type Tone } from './dom.js';
import type { SiteRates } from './rates.js';
import { isFailing, isOut, isServing, routeOf } from './site.js';

/** The rest are found by the filter, so that hundreds neither fill the page nor trap the Tab key. */
const SHOWN = 10;

let tiles = new Map<string, HTMLAnchorElement>();
let first: string | undefined;

/** The one in the address, or else the one that was worst off when the page opened. */
export function chosenPool(pools: readonly PoolStatus[], rates: SiteRates): PoolStatus {
  const named = (wanted: unknown) => pools.find(({ name }) => name === wanted);
  const asked = named(new URLSearchParams(location.hash.slice(1)).get('pool'));
  if (asked) return asked;
  const pool = named(first) ?? worstFirst(pools, rates)[0]!;
  first = pool.name;
  return pool;
}

export function linkTo(pool: string): HTMLAnchorElement {
  return Object.assign(html('a', '', pool), { href: `#pool=${encodeURIComponent(pool)}` });
}

function stateOf(pool: PoolStatus, rates: SiteRates): [rank: number, tone: Tone, text: string] {
  const down = pool.upstreams.filter(isFailing).length;
  const warnings = pool.warnings.length + pool.lookups.filter(({ problem }) => problem).length;
  if (isOut(pool)) return [0, 'bad', down > 0 ? `✕ ${down} down` : '✕ not served'];
  if (down > 0) return [1, 'bad', `✕ ${down} down`];
  if (rates.in(pool).total.errors > 0) return [2, 'warn', 'errors'];
  if (warnings > 0) return [2, 'warn', count(warnings, 'warning')];
  if (pool.upstreams.some(({ mode }) => mode === 'draining')) return [3, 'calm', 'draining'];
  return [4, 'good', '✓ ok'];
}

function worstFirst(pools: readonly PoolStatus[], rates: SiteRates): PoolStatus[] {
  const ranks = new Map(pools.map((pool) => [pool, stateOf(pool, rates)[0]]));
  return pools.toSorted((a, b) => ranks.get(a)! - ranks.get(b)!);
}

export function drawPools(
  pools: readonly PoolStatus[],
  chosen: PoolStatus,
  rates: SiteRates,
): void {
  byId('pools-card').hidden = chosen.name === '';
  if (chosen.name === '') return;
  const passes = filterOf('pool-filter', pools.length > SHOWN);
  const found = worstFirst(pools, rates).filter((pool) =>
    passes(pool.name, routeOf(pool), stateOf(pool, rates)[2], ...pool.upstreams.map((u) => u.name)),
  );
  tiles = new Map(
    found.slice(0, SHOWN).map((pool) => {
      const tile = tiles.get(pool.name) ?? linkTo(pool.name);
      const [, tone, text] = stateOf(pool, rates);
      const serving = `${pool.upstreams.filter(isServing).length} of ${pool.upstreams.length} serving`;
      tile.ariaCurrent = String(pool === chosen);
      show(
        tile,
        html('strong', '', pool.name),
        html('span', `badge ${tone}`, text),
        html('small', '', routeOf(pool)),
        html('small', '', `${serving} · ${figure(rates.in(pool).total.requests)} req/s`),
      );
      return [pool.name, tile];
    }),
  );
  arrange(byId('pools'), [...tiles.values()]);
  const unrouted = rates.unrouted.total.requests;
  const notes = [
    tiles.size < pools.length ? `${tiles.size} of ${figure(pools.length)} shown` : '',
    unrouted > 0 ? `${figure(unrouted)} req/s go to no pool` : '',
  ];
  show(byId('pools-note'), notes.filter(Boolean).join(' · '));
}
