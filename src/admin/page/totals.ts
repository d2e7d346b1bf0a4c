import type { PoolStatus, UpstreamStatus } from '../../api.js';
import { byId, show } from './dom.js';
import { isErring, meanSeconds, type Rate, shareOf } from './rates.js';
import { censusOf, routeOf, sum } from './site.js';
import { figure, joined, latency } from './words.js';

/** The chosen pool's heading, and its traffic as a whole. */
export function drawTotals(pool: PoolStatus, rate: Rate): void {
  const { name, upstreams, holds } = pool;
  const all = (field: keyof UpstreamStatus['counts']): string =>
    figure(sum(upstreams, ({ counts }) => counts[field]));
  show(byId('pool-title'), name ? `Pool ${name}` : 'Upstreams');
  show(byId('pool-facts'), joined([name && routeOf(pool), censusOf(upstreams)]));
  const totals = {
    rate: figure(rate.requests),
    errors: shareOf(rate, 'errors'),
    latency: latency(meanSeconds(rate)),
    flight: all('inFlight'),
    tunnels: all('tunnels'),
    held: holds && holds.store !== 'cookie' ? figure(holds.keys) : '–',
    keyless: shareOf(rate, 'keyless'),
  };
  for (const [id, text] of Object.entries(totals)) show(byId(`total-${id}`), text);
  byId('total-errors').classList.toggle('bad', isErring(rate));
}
