import type { Picture, Status } from '../../api.js';
import { call, setToken, TokenNeeded } from './client.js';
import { assignColours } from './colours.js';
import { confirmMode } from './confirm.js';
import { byId, figure, latency, percent, show } from './dom.js';
import { drawLocation } from './locate.js';
import { drawAlerts, drawConnection, drawLost, drawTimeline } from './notices.js';
import { meanSeconds, Rates } from './rates.js';
import { drawRing } from './ring.js';
import { applyFilter, drawTable } from './table.js';

const POLL_MS = 1000;

const main = document.querySelector('main')!;
const token = byId('token') as HTMLInputElement;
const rates = new Rates();
let last: { status: Status; time: number } | undefined;
let drawn = '';
let timer: number | undefined;

async function refresh(): Promise<void> {
  try {
    await draw(await call<Status>('status'));
  } catch (error) {
    if (error instanceof TokenNeeded) return askForToken(error);
    drawLost(last);
    main.classList.add('stale');
  }
  clearTimeout(timer);
  timer = setTimeout(() => void refresh(), POLL_MS);
}

async function draw(status: Status): Promise<void> {
  const { upstreams, url, algorithm, workers, fingerprint, events } = status;
  rates.add(status, performance.now());
  last = { status, time: Date.now() };
  assignColours(upstreams.map(({ name }) => name));
  // Before the ring is drawn, since its labels have to be measured.
  main.hidden = false;
  if (document.activeElement?.closest('#sign-in')) byId('key').focus();
  byId('sign-in').hidden = true;

  // Every change is an event, and the processes' ids tell of a restart.
  const shape = JSON.stringify([fingerprint, workers, events.at(-1)?.time, events.at(-1)?.id]);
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
  drawSessions(status);
  drawTable(status, rates, (name, mode) => {
    const upstream = last?.status.upstreams.find((candidate) => candidate.name === name);
    if (upstream) void confirmMode(upstream, mode, () => void refresh());
  });
  drawTimeline(events);
  drawAlerts(status);
  drawConnection('good', '● Live');
  void drawLocation();
  main.classList.remove('stale');
}

function drawSessions({ sessions }: Status): void {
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
byId('key').addEventListener('input', () => void drawLocation());
byId('filter').addEventListener('input', applyFilter);

await refresh();
