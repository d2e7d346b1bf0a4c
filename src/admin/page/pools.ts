import type { PoolStatus } from '../../api.js';
import { arrange, badge, byId, filterOf, fold, html, show, type Tone } from './dom.js';
import { isGrave, type Problem } from './problems.js';
import type { SiteRates } from './rates.js';
import { isFailing, isOut, isServing, routeOf } from './site.js';
import { Order } from './steady.js';
import { count, figure, joined } from './words.js';

/** The rest are found by the filter, so that hundreds neither fill the page nor trap the Tab key. */
const MOST = 100;
const narrow = matchMedia('(width < 640px)');

export interface RankedPool {
  readonly name: string;
  readonly pool: PoolStatus;
  readonly rank: number;
  readonly tone: Tone;
  readonly text: string;
}

export const poolOrder = new Order('pools');
let tiles = new Map<string, HTMLAnchorElement>();
let first: string | undefined;

function stateOf(pool: PoolStatus, problems: readonly Problem[]): [number, Tone, string] {
  const down = pool.upstreams.filter(isFailing).length;
  const grave = problems.filter(isGrave).length;
  if (isOut(pool)) return [0, 'bad', down > 0 ? `✕ ${down} down` : '✕ not served'];
  if (grave > 0) return [1, 'bad', `✕ ${down > 0 ? `${down} down` : count(grave, 'problem')}`];
  if (problems.length > 0) return [2, 'warn', count(problems.length, 'warning')];
  if (pool.upstreams.some(({ mode }) => mode === 'draining')) return [3, 'calm', 'draining'];
  return [4, 'good', '✓ ok'];
}

export function worstFirst(
  pools: readonly PoolStatus[],
  problems: readonly Problem[],
): RankedPool[] {
  const byPool = new Map(pools.map(({ name }) => [name, [] as Problem[]]));
  for (const problem of problems) byPool.get(problem.pool ?? '')?.push(problem);
  return pools
    .map((pool) => {
      const [rank, tone, text] = stateOf(pool, byPool.get(pool.name)!);
      return { name: pool.name, pool, rank, tone, text };
    })
    .sort((a, b) => a.rank - b.rank);
}

function askedFor(): string | null {
  return new URLSearchParams(location.hash.slice(1)).get('pool');
}

/** The one in the address, or else the one that was worst off when the page opened. */
export function chosenPool(ranked: readonly RankedPool[]): PoolStatus {
  const named = (wanted: unknown): RankedPool | undefined =>
    ranked.find(({ name }) => name === wanted);
  const fallback = named(first) ?? ranked[0]!;
  first = fallback.name;
  return (named(askedFor()) ?? fallback).pool;
}

export function linkTo(pool: string, text = ''): HTMLAnchorElement {
  return Object.assign(html('a', '', text), { href: `#pool=${encodeURIComponent(pool)}` });
}

export function drawPools(
  ranked: readonly RankedPool[],
  chosen: PoolStatus,
  rates: SiteRates,
): void {
  byId('pools-card').hidden = chosen.name === '';
  if (chosen.name === '') return;
  const few = narrow.matches ? 4 : 10;
  const passes = filterOf('pool-filter', ranked.length > few);
  const found = poolOrder.of(ranked, ({ pool, text }) =>
    passes(pool.name, routeOf(pool), text, ...pool.upstreams.map(({ name }) => name)),
  );
  const shown = fold('more-pools', found, few, MOST);
  shown.push(...found.slice(shown.length).filter(({ pool }) => pool === chosen));
  tiles = new Map(
    shown.map(({ pool, tone, text }) => {
      const tile = tiles.get(pool.name) ?? linkTo(pool.name);
      const serving = `${pool.upstreams.filter(isServing).length} of ${pool.upstreams.length} serving`;
      tile.ariaCurrent = String(pool === chosen);
      tile.title = `${pool.name}: ${routeOf(pool)}`;
      show(
        tile,
        html('strong', '', pool.name),
        badge(tone, text),
        html('small', '', routeOf(pool)),
        html('small', '', `${serving} · ${figure(rates.in(pool).total.requests)} req/s`),
      );
      return [pool.name, tile];
    }),
  );
  arrange(byId('pools'), [...tiles.values()]);
  const [asked, unrouted] = [askedFor(), rates.unrouted.total.requests];
  show(
    byId('pools-note'),
    joined([
      asked !== null && asked !== chosen.name && `No pool is named ${asked}`,
      tiles.size < ranked.length && `${tiles.size} of ${figure(ranked.length)} shown`,
      unrouted > 0 && `${figure(unrouted)} req/s go to no pool`,
      poolOrder.held && 'order paused',
    ]),
  );
}
