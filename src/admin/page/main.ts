import type { Picture, PoolStatus, PoolView, Status } from '../../api.js';
import { call, inPool, setToken, TokenNeeded } from './client.js';
import { assignColours } from './colours.js';
import { confirmMode } from './confirm.js';
import { byId, count, figure, latency, percent, show } from './dom.js';
import { drawLocation } from './locate.js';
import { drawAlerts, drawConnection, drawLost, drawTimeline } from './notices.js';
import { chosenPool, drawPools } from './pools.js';
import { meanSeconds, SiteRates } from './rates.js';
import { drawRing } from './ring.js';
import { poolsOf, routeOf, sum } from './site.js';
import { applyFilter, drawTable } from './table.js';

const POLL_MS = 1000;
/** The status of a large site is costly, so the page rests this many times as long as it took. */
const REST = 4;
const LONGEST_REST_MS = 5000;

const main = document.querySelector('main')!;
const token = byId('token') as HTMLInputElement;
const rates = new SiteRates();
let last: { status: Status; time: number } | undefined;
let drawn = '';
let timer: number | undefined;

async function refresh(): Promise<void> {
  const start = performance.now();
  try {
    const status = await call<Status>('status');
    rates.add(status, performance.now());
    last = { status, time: Date.now() };
    drawSite(status);
    drawChosen();
  } catch (error) {
    if (error instanceof TokenNeeded) return askForToken(error);
    drawLost(last);
    main.classList.add('stale');
  }
  const rest = Math.min(REST * (performance.now() - start), LONGEST_REST_MS);
  clearTimeout(timer);
  timer = setTimeout(() => void refresh(), Math.max(POLL_MS, rest));
}

function drawSite(status: Status): void {
  const { url, version, workers, events } = status;
  main.hidden = false;
  main.classList.remove('stale');
  if (document.activeElement?.closest('#sign-in')) main.focus();
  byId('sign-in').hidden = true;
  show(byId('identity'), [`version ${version}`, url, count(workers.length, 'worker')].join(' · '));
  drawTimeline(events);
  drawAlerts(status);
  drawConnection('good', '● Live');
}

/** All that depends on which pool is chosen, or on what is typed. */
function drawChosen(): void {
  if (!last) return;
  const pools = poolsOf(last.status);
  const pool = chosenPool(pools, rates);
  assignColours(pool.upstreams.map(({ name }) => name));
  drawPools(pools, pool, rates);
  show(byId('pool-title'), pool.name ? `Pool ${pool.name}` : 'Traffic');
  const facts = [pool.name && routeOf(pool), pool.algorithm, `fingerprint ${pool.fingerprint}`];
  show(byId('pool-facts'), facts.filter(Boolean).join(' · '));
  const { total } = rates.in(pool);
  show(byId('total-rate'), figure(total.requests));
  show(byId('total-errors'), figure(total.errors));
  show(byId('total-latency'), latency(meanSeconds(total)));
  drawSessions(pool);
  drawTable(pool, rates.in(pool), (name, mode) => {
    void confirmMode(
      chosenPool(poolsOf(last!.status), rates).name,
      name,
      mode,
      () => void refresh(),
    );
  });
  void drawPicture(pool, last.status);
  void drawLocation(pool.name);
}

async function drawPicture(pool: PoolStatus, { workers, events }: Status): Promise<void> {
  // Every change is an event, and the processes' ids tell of a restart.
  const { time, id } = events.at(-1) ?? {};
  const shape = JSON.stringify([pool.name, pool.fingerprint, workers, time, id]);
  if (shape === drawn) return;
  drawn = shape;
  const picture = await call<Picture>(inPool(pool.name, 'picture')).catch(() => undefined);
  if (shape !== drawn) return;
  byId('ring-card').classList.toggle('stale', !picture);
  if (!picture) {
    drawn = '';
    return;
  }
  const away = picture.owners.flatMap(({ name, servedBy }) =>
    servedBy.filter((part) => part.name !== name),
  );
  drawRing(picture, pool.upstreams);
  show(byId('total-away'), percent(sum(away, ({ share }) => share)));
}

function drawSessions({ sessions }: PoolView): void {
  byId('sessions-card').hidden = !sessions;
  const causes = Object.entries(sessions?.moved ?? {}).filter(([, count]) => count > 0);
  show(byId('total-moved'), figure(causes.reduce((sum, [, count]) => sum + count, 0)));
  show(
    byId('moved-causes'),
    causes.map(([cause, count]) => `${figure(count)} ${cause}`).join(', '),
  );
}

function askForToken({ message, refused }: TokenNeeded): void {
  main.hidden = true;
  byId('sign-in').hidden = false;
  show(byId('alerts'));
  show(byId('token-hint'), message);
  byId('token-hint').classList.toggle('bad', refused);
  drawConnection('warn', 'Token needed');
  token.focus();
}

byId('sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  setToken(token.value);
  token.value = '';
  void refresh();
});
for (const id of ['key', 'pool-filter']) byId(id).addEventListener('input', drawChosen);
addEventListener('hashchange', drawChosen);
byId('filter').addEventListener('input', applyFilter);

await refresh();
