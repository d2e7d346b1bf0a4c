import type { PoolStatus, PoolView, Status } from '../../api.js';
import { poolsOf } from './site.js';

const WINDOW_MS = 10_000;

/** Each a second: requests, errors, and the seconds that those requests took. */
export interface Rate {
  readonly requests: number;
  readonly errors: number;
  readonly seconds: number;
}

/** Turns the totals of successive polls into rates over the last few seconds. */
export class Rates {
  #polls: { time: number; counts: Map<string, Rate> }[] = [];

  add({ upstreams, unrouted }: Pick<PoolView, 'upstreams' | 'unrouted'>, time: number): void {
    const counts = new Map<string, Rate>(upstreams.map(({ name, counts }) => [name, counts])).set(
      '',
      unrouted,
    );
    // The last one always stays, as a tab in the background is polled only now and then.
    this.#polls = this.#polls.filter(
      (poll, index, all) => time - poll.time <= WINDOW_MS || index === all.length - 1,
    );
    this.#polls.push({ time, counts });
  }

  of(name: string): Rate {
    const last = this.#polls.at(-1)!;
    const now = last.counts.get(name)!;
    // A total that has gone down means that the proxy was restarted.
    const first = this.#polls.find(
      ({ counts }) => (counts.get(name)?.requests ?? Infinity) <= now.requests,
    )!;
    const then = first.counts.get(name)!;
    const rate = (field: keyof Rate): number =>
      first === last
        ? 0
        : (Math.max(0, now[field] - then[field]) * 1000) / (last.time - first.time);
    return { requests: rate('requests'), errors: rate('errors'), seconds: rate('seconds') };
  }

  get total(): Rate {
    const rates = [...this.#polls.at(-1)!.counts.keys()].map((name) => this.of(name));
    const sum = (field: keyof Rate): number =>
      rates.reduce((total, rate) => total + rate[field], 0);
    return { requests: sum('requests'), errors: sum('errors'), seconds: sum('seconds') };
  }
}

/** Every pool's rates are kept, so that they are ready when it is chosen. */
export class SiteRates {
  /** Of the requests that went to no pool. */
  readonly unrouted = new Rates();
  #pools = new Map<string, Rates>();

  add(status: Status, time: number): void {
    this.unrouted.add({ upstreams: [], unrouted: status.unrouted }, time);
    this.#pools = new Map(
      poolsOf(status).map((pool) => {
        const rates = this.#pools.get(pool.name) ?? new Rates();
        rates.add(pool, time);
        return [pool.name, rates];
      }),
    );
  }

  in({ name }: PoolStatus): Rates {
    return this.#pools.get(name)!;
  }
}

export function meanSeconds({ requests, seconds }: Rate): number | undefined {
  return requests > 0 ? seconds / requests : undefined;
}
