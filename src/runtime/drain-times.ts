import { totalsOf } from '../admin/status.js';
import { DEFAULT_IDLE_MS } from '../config/pool-settings.js';
import { refreshAge } from '../holds/cookie-store.js';
import type { Snapshot } from '../pool/snapshot.js';
import { emptyCounts, type Tally } from '../telemetry/counts.js';

/** What is known of a pool's holds, by upstream. */
export interface HeldSessions {
  readonly counts: ReadonlyMap<string, number>;
  /** Undefined unless every use of a hold is seen here. */
  readonly timesLeft: ReadonlyMap<string, number> | undefined;
}

/** Estimates how long each draining upstream of a pool may still have sessions. */
export class DrainTimes {
  /** Each draining upstream's requests so far, and when they last changed. */
  readonly #lastUse = new Map<string, { requests: number; at: number }>();

  estimate(snapshot: Snapshot, held: HeldSessions, tally: Tally): Map<string, number> {
    const { hold, key } = snapshot.config;
    const times = this.#ofHolds(snapshot, held, tally);
    if (!key.some(({ direct }) => direct)) return times;
    // A session that names its upstream has no hold, and so is taken to end as one would.
    for (const name of drainingIn(snapshot)) {
      const left = (hold?.idle ?? DEFAULT_IDLE_MS) - this.#unusedFor(name, tally);
      times.set(name, Math.max(0, left, times.get(name) ?? 0));
    }
    return times;
  }

  /** Forgets the drains that have ended, so that a later one counts from its own start. */
  follow(snapshot: Snapshot): void {
    const draining = new Set(drainingIn(snapshot));
    for (const name of this.#lastUse.keys()) if (!draining.has(name)) this.#lastUse.delete(name);
  }

  #ofHolds(snapshot: Snapshot, held: HeldSessions, tally: Tally): Map<string, number> {
    const { hold } = snapshot.config;
    if (!hold) return new Map();
    const draining = drainingIn(snapshot);
    const longest = Math.min(
      hold.idle + (hold.store === 'cookie' ? refreshAge(hold) : 0),
      hold.max ?? Infinity,
    );
    if (hold.store === 'cookie')
      return new Map(
        draining.map((name) => [name, Math.max(0, longest - this.#unusedFor(name, tally))]),
      );
    // Other replicas' holds may have been used just now.
    return new Map(
      held.timesLeft ??
        draining.filter((name) => held.counts.has(name)).map((name) => [name, longest] as const),
    );
  }

  /** Some sessions cannot be counted, but only one that is still there brings it a request. */
  #unusedFor(name: string, tally: Tally): number {
    const requests = totalsOf(tally.get(name) ?? emptyCounts()).requests;
    if (requests !== this.#lastUse.get(name)?.requests)
      this.#lastUse.set(name, { requests, at: performance.now() });
    return performance.now() - this.#lastUse.get(name)!.at;
  }
}

export function drainingIn({ upstreams }: Snapshot): string[] {
  return upstreams.filter(({ mode }) => mode === 'draining').map(({ name }) => name);
}
