import type { PoolEvent } from '../../api.js';
import { badge, byId, html, show, type Tone } from './dom.js';
import { clock, percent } from './words.js';

export const TONES: Readonly<Record<PoolEvent['type'], Tone>> = {
  reload: '',
  discovery: '',
  disabled: '',
  draining: 'calm',
  up: 'good',
  active: 'good',
  'lookup-recovered': 'good',
  'store-recovered': 'good',
  'state-recovered': 'good',
  restored: 'good',
  upgrade: 'good',
  caution: 'warn',
  'certificate-expiring': 'warn',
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

export function drawTimeline(events: readonly PoolEvent[]): void {
  const items = events.toReversed().map(({ time, type, message, moved }) =>
    html(
      'li',
      '',
      Object.assign(html('time', '', clock(time)), {
        dateTime: time,
        title: new Date(time).toString(),
      }),
      badge(TONES[type], type.replaceAll('-', ' ')),
      moved ? html('small', '', `${percent(moved)} of keys moved`) : '',
      html('p', '', message),
    ),
  );
  show(byId('timeline'), ...items);
}
