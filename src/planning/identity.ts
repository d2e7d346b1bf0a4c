import { formatUrl } from '../config/addresses.js';
import type { UpstreamSpec } from '../pool/members.js';

/** One upstream across a change: its index in each list, where it is in that list. */
export interface Pair {
  readonly before?: number;
  readonly after?: number;
}

/**
 * Matches upstreams by name, and what is left by address. A key that passes from a server's old
 * name to its new one has not moved.
 */
export function pairUp(before: readonly UpstreamSpec[], after: readonly UpstreamSpec[]): Pair[] {
  const matches = new Map<number, number>();
  const unmatched = new Map(after.entries());
  for (const identify of [
    (spec: UpstreamSpec) => spec.name,
    (spec: UpstreamSpec) => formatUrl(spec.address),
  ]) {
    const candidates = new Map([...unmatched].map(([index, spec]) => [identify(spec), index]));
    before.forEach((spec, index) => {
      const match = matches.has(index) ? undefined : candidates.get(identify(spec));
      if (match !== undefined && unmatched.delete(match)) matches.set(index, match);
    });
  }
  return [
    ...before.map((_, index) => ({ before: index, after: matches.get(index) })),
    ...[...unmatched.keys()].map((index) => ({ after: index })),
  ];
}
