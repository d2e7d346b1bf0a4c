import type { PoolView, UpstreamStatus } from '../../api.js';
import type { Tone } from './dom.js';
import { isErring, type Rate, shareOf } from './rates.js';
import { isFailing } from './site.js';
import { count, duration, joined } from './words.js';

/** How an upstream is doing, in a word and a line. */
export interface Condition {
  /** The lowest comes first in the table. */
  readonly rank: number;
  readonly tone: Tone;
  readonly label: string;
  readonly detail: string;
  /** While it drains: the sessions, requests and WebSockets that it still has. */
  readonly left?: number;
}

export function conditionOf(upstream: UpstreamStatus, rate: Rate, pool: PoolView): Condition {
  const { health, mode, why, warmth, counts } = upstream;
  if (isFailing(upstream)) {
    const detail = joined([mode === 'draining' && 'while draining', why]);
    return { rank: 0, tone: 'bad', label: '✕ down', detail };
  }
  if (mode === 'draining') return draining(upstream, pool);
  if (mode === 'disabled')
    return { rank: 4, tone: '', label: 'disabled', detail: health === 'down' ? why : '' };
  if (counts.queued > 0 || rate.shed > 0) {
    const detail = `${count(counts.queued, 'request')} waiting${rate.shed > 0 ? ', some get 503' : ''}`;
    return { rank: 2, tone: 'warn', label: 'full', detail };
  }
  if (isErring(rate)) {
    const detail = `${shareOf(rate, 'errors')} of answers are 5xx`;
    return { rank: 1, tone: 'warn', label: 'errors', detail };
  }
  if (warmth < 1)
    return { rank: 5, tone: 'calm', label: `warming ${Math.floor(warmth * 100)}%`, detail: '' };
  return { rank: 6, tone: 'good', label: '✓ up', detail: '' };
}

/** Drained is said only when `ringway drain --wait` would have ended. */
function draining(
  { counts, elsewhere, drainsIn }: UpstreamStatus,
  { holds, warnings }: PoolView,
): Condition {
  const requests = counts.inFlight + counts.queued + (elsewhere?.inFlight ?? 0);
  const tunnels = counts.tunnels + (elsewhere?.tunnels ?? 0);
  const left = counts.holds + requests + tunnels;
  const kinds = Object.entries({ session: counts.holds, request: requests, WebSocket: tunnels });
  const open = joined(
    kinds.map(([noun, number]) => number > 0 && count(number, noun)),
    ', ',
  );
  const unsure =
    (holds?.store === 'redis' && holds.problem !== undefined) ||
    warnings.some(({ type }) => type === 'store-wiped');
  const detail = joined(
    [
      open && `${open} left`,
      Boolean(drainsIn) && `${duration(drainsIn!)} if sessions stay idle`,
      unsure && 'Redis cannot say what other replicas hold',
      Boolean(elsewhere?.unaware) && `active on ${count(elsewhere!.unaware, 'other replica')}`,
    ],
    '; ',
  );
  if (detail === '') return { rank: 3, tone: 'calm', label: '✓ drained', detail: 'safe to stop' };
  return { rank: 3, tone: 'calm', label: 'draining', detail, left };
}
