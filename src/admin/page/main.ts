import type { Picture, Status } from '../../api.js';
import { call, setToken, TokenNeeded } from './client.js';
import { confirmMode } from './confirm.js';
import { byId, figure, latency, percent, show } from './dom.js';
import { drawLocation } from './locate.js';
import { drawAlerts, drawConnection, drawLost, drawTimeline } from './notices.js';
import { meanSeconds, Rates } from './rates.js';
import { drawRing } from './ring.js';
import { drawTable } from './table.js';

const POLL_MS = 1000;

const main = document.querySelector('main')!;
const token = byId('token') as HTMLInputElement;
const rates = new Rates();
let latest: Status | undefined;
let lastHeard: number | undefined;
let drawn = '';
let timer: number | undefined;

async function refresh(): Promise<void> {
  try {
    await draw(await call<Status>('status'));
  } catch (error) {
    if (error instanceof TokenNeeded) return askForToken(error.message);
    drawLost(lastHeard);
    main.classList.add('stale');
  }
  clearTimeout(timer);
  timer = setTimeout(() => void refresh(), POLL_MS);
}

async function draw(status: Status): Promise<void> {
  const { upstreams, url, algorithm, workers, fingerprint } = (latest = status);
  rates.add(status, performance.now());
  lastHeard = Date.now();

  const shape = JSON.stringify([fingerprint, upstreams.map(({ name, health }) => [name, health])]);
  if (shape !== drawn) {
    const picture = await call<Picture>('picture');
    const away = picture.owners.flatMap(({ name, servedBy }) =>
      servedBy.filter((part) => part.name !== name),
    );
    drawRing(picture, upstreams);
    show(byId('total-away'), percent(away.reduce((sum, { share }) => sum + share, 0)));
    drawn = shape;
  }

  const processes = `${workers.length} worker${workers.length === 1 ? '' : 's'}`;
  show(byId('identity'), [url, algorithm, processes, `fingerprint ${fingerprint}`].join('  ·  '));
  const { total } = rates;
  show(byId('total-rate'), figure(total.requests));
  show(byId('total-errors'), figure(total.errors));
  show(byId('total-latency'), latency(meanSeconds(total)));
  drawTable(status, rates, (name, mode) => {
    const upstream = latest?.upstreams.find((candidate) => candidate.name === name);
    if (upstream) void confirmMode(upstream, mode, () => void refresh());
  });
  drawTimeline(status.events);
  drawAlerts(status);
  drawConnection('good', '● Live');
  void drawLocation(upstreams);
  main.classList.remove('stale');
  main.hidden = false;
  byId('sign-in').hidden = true;
}

function askForToken(hint: string): void {
  main.hidden = true;
  byId('sign-in').hidden = false;
  show(byId('alerts'));
  show(byId('token-hint'), hint);
  drawConnection('warn', 'Token needed');
  token.focus();
}

byId('sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  setToken(token.value);
  token.value = '';
  void refresh();
});
byId('key').addEventListener('input', () => void drawLocation(latest?.upstreams ?? []));

await refresh();
