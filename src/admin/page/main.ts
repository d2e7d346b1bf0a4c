import type { Status } from '../../api.js';
import { drawAbout } from './about.js';
import { drawAlerts } from './alerts.js';
import { drawChanged, drawSessions, drawWrong } from './answers.js';
import { call, setToken, TokenNeeded } from './client.js';
import { assignColours } from './colours.js';
import { byId, show, type Tone } from './dom.js';
import { onKey } from './keyboard.js';
import { drawLocation } from './locate.js';
import { drawPicture } from './picture.js';
import { chosenPool, drawPools, poolOrder, worstFirst } from './pools.js';
import { type Problem, problemsOf } from './problems.js';
import { SiteRates } from './rates.js';
import { poolsOf } from './site.js';
import { steadily } from './steady.js';
import { drawTable, rowOrder } from './table.js';
import { drawTimeline } from './timeline.js';
import { drawTotals } from './totals.js';
import { clock } from './words.js';

const POLL_MS = 1000;
/** The status of a large site is costly, so the page rests this many times as long as it took. */
const REST = 4;
const LONGEST_REST_MS = 5000;

const main = document.querySelector('main')!;
const token = byId('token') as HTMLInputElement;
const rates = new SiteRates();
let last: { status: Status; time: number } | undefined;
let lost = false;
let timer: number | undefined;
let polls = 0;

async function refresh(): Promise<void> {
  clearTimeout(timer);
  const [poll, start] = [++polls, performance.now()];
  const status = await call<Status>('status').catch((error: unknown) => error as Error);
  // An answer that was overtaken has older totals, which would pass for a restart.
  if (poll !== polls) return;
  if (status instanceof TokenNeeded) return askForToken(status);
  const rest = Math.min(REST * (performance.now() - start), LONGEST_REST_MS);
  timer = setTimeout(() => void refresh(), Math.max(POLL_MS, rest));

  lost = status instanceof Error;
  document.body.classList.toggle('lost', lost);
  drawConnection(lost ? 'bad' : 'good', lost ? '✕ Connection lost' : '● Live');
  if (!(status instanceof Error)) {
    last = { status, time: Date.now() };
    rates.add(status, performance.now());
    main.hidden = false;
    if (document.activeElement?.closest('#sign-in')) main.focus();
    byId('sign-in').hidden = true;
  }
  steadily(draw);
}

function silence(since: number): Problem {
  const text = `What you see is from ${clock(since)}. The page keeps trying.`;
  return { id: 'lost', kind: 'outage', title: 'The proxy does not answer.', text };
}

function draw(): void {
  if (!last) return;
  const { status, time } = last;
  const pools = poolsOf(status);
  const problems = [...(lost ? [silence(time)] : []), ...problemsOf(status, rates)];
  drawWrong(problems, pools);
  drawSessions(pools, rates);
  drawChanged(status.events);
  drawAlerts(problems);

  const ranked = worstFirst(pools, problems);
  const pool = chosenPool(ranked);
  assignColours(pool.upstreams.map(({ name }) => name));
  drawPools(ranked, pool, rates);
  drawTotals(pool, rates.in(pool).total);
  drawTable(pool, rates.in(pool), () => void refresh());
  drawTimeline(status.events);
  drawAbout(status, pool);
  void drawPicture(pool, status);
  void drawLocation(pool.name);
}

function drawConnection(tone: Tone, text: string): void {
  byId('connection').className = `badge ${tone}`;
  show(byId('connection'), text);
}

function askForToken({ message, refused }: TokenNeeded): void {
  main.hidden = true;
  byId('sign-in').hidden = false;
  byId('verdict').hidden = true;
  document.title = 'Ringway';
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
for (const [id, order] of Object.entries({ filter: rowOrder, 'pool-filter': poolOrder }))
  byId(id).addEventListener('input', () => {
    order.release();
    draw();
  });
for (const button of Array.from(document.querySelectorAll('.more')))
  button.addEventListener('click', () => {
    button.ariaExpanded = String(button.ariaExpanded !== 'true');
    draw();
  });
byId('alerts').addEventListener('click', ({ target }) => {
  if (target instanceof HTMLAnchorElement) byId('pool').scrollIntoView({ block: 'nearest' });
});
byId('key').addEventListener('input', draw);
addEventListener('hashchange', draw);
addEventListener('keydown', onKey);

await refresh();
