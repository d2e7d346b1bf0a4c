import type { PoolEvent, Status } from '../../api.js';
import { byId, html, percent, sentence, show, type Tone } from './dom.js';
import { isOut, poolsOf } from './site.js';

const TONES: Partial<Record<PoolEvent['type'], Tone>> = {
  up: 'good',
  active: 'good',
  'lookup-recovered': 'good',
  'store-recovered': 'good',
  'state-recovered': 'good',
  restored: 'good',
  upgrade: 'good',
  draining: 'warn',
  disabled: 'warn',
  'restart-needed': 'warn',
  'lookup-failed': 'warn',
  'key-missing': 'warn',
  'key-unheld': 'warn',
  'key-hot': 'warn',
  'store-lost': 'warn',
  'store-wiped': 'warn',
  'store-full': 'warn',
  'store-evicts': 'warn',
  'replicas-differ': 'warn',
  'lookup-flapping': 'warn',
  'holds-full': 'warn',
  'state-lost': 'warn',
  'state-set-aside': 'warn',
  'sessions-at-risk': 'warn',
  down: 'bad',
  'upgrade-failed': 'bad',
  'reload-failed': 'bad',
  'worker-exit': 'bad',
};

function clock(time: string | number): string {
  return new Date(time).toLocaleTimeString('en-GB');
}

export function drawTimeline(events: readonly PoolEvent[]): void {
  const items = events.toReversed().map(({ time, type, message, moved }) =>
    html(
      'li',
      '',
      Object.assign(html('time', '', clock(time)), {
        dateTime: time,
        title: new Date(time).toString(),
      }),
      html('span', `badge ${TONES[type] ?? ''}`, type.replaceAll('-', ' ')),
      html('p', '', message),
      html('b', '', moved === undefined ? '' : `${percent(moved)} moved`),
    ),
  );
  show(byId('timeline'), ...items);
}

function alert(tone: Tone, title: string, text: string, details?: readonly string[]): HTMLElement {
  return html(
    'div',
    `alert ${tone}`,
    html('strong', '', title),
    ` ${text}`,
    details ? html('pre', '', details.join('\n')) : '',
  );
}

export function drawAlerts(status: Status): void {
  show(byId('alerts'), ...alertsFor(status));
}

function alertsFor(status: Status): HTMLElement[] {
  const { reload, restartNeeded, warnings } = status;
  const pools = poolsOf(status);
  const alerts = [
    ...pools.map((pool) => {
      const where = pool.name && ` in pool ${pool.name}`;
      return pool.unserved > 0
        ? alert(
            'bad',
            `${percent(pool.unserved)} of keys${where} have no upstream.`,
            'Their requests get 503.',
          )
        : isOut(pool) &&
            alert(
              'bad',
              `Every active upstream${where} is down.`,
              'Requests are tried on them all the same.',
            );
    }),
    reload?.ok === false &&
      alert(
        'bad',
        `The reload at ${clock(reload.time)} failed.`,
        'The old config is still running.',
        reload.errors,
      ),
    restartNeeded.length > 0 &&
      alert(
        'warn',
        'A restart is needed.',
        `These changes are waiting for it: ${restartNeeded.join(', ')}.`,
      ),
    ...warnings.map(({ type, message }) => {
      const [what, ...advice] = sentence(message).split(/(?<=\.) /);
      return alert(TONES[type] ?? 'warn', what!, advice.join(' '));
    }),
    ...pools.flatMap((pool) =>
      pool.lookups.map(
        ({ name, members, problem }) =>
          problem &&
          alert(
            'warn',
            `${name}${pool.name && ` in pool ${pool.name}`} does not resolve.`,
            `${members === 0 ? 'It has no members' : 'Its last good members stay'} (${problem}).`,
          ),
      ),
    ),
  ];
  return alerts.filter((item) => item instanceof HTMLElement);
}

export function drawConnection(tone: Tone, text: string): void {
  byId('connection').className = `badge ${tone}`;
  show(byId('connection'), text);
}

export function drawLost(last: { status: Status; time: number } | undefined): void {
  drawConnection('bad', '✕ Connection lost');
  const since = last ? `What you see is from ${clock(last.time)}. ` : '';
  show(
    byId('alerts'),
    alert('bad', 'The proxy does not answer.', `${since}The page keeps trying.`),
    ...(last ? alertsFor(last.status) : []),
  );
}
