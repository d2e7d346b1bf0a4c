import type { PoolStatus, PoolView, Status } from '../../api.js';
import { poolsOf, sum } from './site.js';
import { percent } from './words.js';

const WINDOW_MS = 10_000;
/** An app answers 5xx now and then, so it takes this share of requests to count as trouble. */
const ERRING = 0.05;
const FIELDS = ['requests', 'errors', 'seconds', 'keyless', 'standIns', 'shed'] as const;

/** How much each of these counts grows in a second. */
export type Rate = Readonly<Record<(typeof FIELDS)[number], number>>;

function rateOf(value: (field: keyof Rate) => number): Rate {
  return Object.fromEntries(FIELDS.map((field) => [field, value(field)])) as Rate;
}

/** Turns the totals of successive polls into rates over the last few seconds. */
export class Rates {
  total = rateOf(() => 0);
  #polls: { time: number; counts: Map<string, Partial<Rate>> }[] = [];
  #rates = new Map<string, Rate>();

  add({ upstreams, unrouted }: Pick<PoolView, 'upstreams' | 'unrouted'>, time: number): void {
    const counts = new Map<string, Partial<Rate>>(
      upstreams.map((each) => [each.name, each.counts]),
    );
    counts.set('', unrouted);
    // The last one always stays, as a tab in the background is polled only now and then.
    this.#polls = this.#polls.filter(
      (poll, index, all) => time - poll.time <= WINDOW_MS || index === all.length - 1,
    );
    this.#polls.push({ time, counts });
    this.#rates = new Map([...counts].map(([name, now]) => [name, this.#since(name, now, time)]));
    const rates = [...this.#rates.values()];
    this.total = rateOf((field) => sum(rates, (rate) => rate[field]));
  }

  of(name: string): Rate {
    return this.#rates.get(name)!;
  }

  #since(name: string, now: Partial<Rate>, time: number): Rate {
    // A total that has gone down means that the proxy was restarted.
    const first = this.#polls.find(
      ({ counts }) => (counts.get(name)?.requests ?? Infinity) <= now.requests!,
    )!;
    const [then, seconds] = [first.counts.get(name)!, (time - first.time) / 1000];
    return rateOf(
      (field) => seconds && Math.max(0, (now[field] ?? 0) - (then[field] ?? 0)) / seconds,
    );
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

export function shareOf(rate: Rate, field: keyof Rate): string {
  return rate.requests > 0 ? percent(rate[field] / rate.requests) : '–';
}

export function isErring({ requests, errors }: Rate): boolean {
  return errors > 0 && errors >= ERRING * requests;
}
