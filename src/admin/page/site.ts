import type { PoolStatus, Status, UpstreamStatus } from '../../api.js';
import { count, figure, joined } from './words.js';

/** A config without `pools` has one all the same, whose name is empty. */
export function poolsOf(status: Status): readonly PoolStatus[] {
  return status.pools ?? [{ ...status, name: '', match: { host: [], path: [] } }];
}

export function sum<T>(items: readonly T[], value: (item: T) => number): number {
  return items.reduce((total, item) => total + value(item), 0);
}

export function isServing({ health, mode }: UpstreamStatus): boolean {
  return health === 'up' && mode === 'active';
}

/** One that was taken out, and has been stopped once it was empty, is a deploy and no fault. */
export function isFailing({ health, mode, counts }: UpstreamStatus): boolean {
  return health === 'down' && (mode === 'active' || (mode === 'draining' && counts.holds > 0));
}

export function isOut({ unserved, upstreams }: PoolStatus): boolean {
  return unserved > 0 || !upstreams.some(isServing);
}

export function routeOf({ match: { host, path } }: PoolStatus): string {
  return [host.join(', '), path.join(', ')].filter(Boolean).join(' ') || 'everything else';
}

export function censusOf(upstreams: readonly UpstreamStatus[]): string {
  const sound = upstreams.filter((upstream) => !isFailing(upstream));
  const others = Object.entries({
    down: upstreams.length - sound.length,
    draining: sound.filter(({ mode }) => mode === 'draining').length,
    disabled: sound.filter(({ mode }) => mode === 'disabled').length,
  });
  return joined([
    `${figure(upstreams.filter(isServing).length)} of ${count(upstreams.length, 'upstream')} serving`,
    ...others.map(([state, number]) => number > 0 && `${figure(number)}\u00a0${state}`),
  ]);
}
