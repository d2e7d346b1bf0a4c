import type { PoolStatus, Status } from '../../api.js';
import { poolsOf, sum } from './site.js';
import { duration } from './words.js';

const WINDOW_MS = 5 * 60_000;

function lostIn({ sessions }: PoolStatus): number {
  return sessions ? sum(Object.values(sessions.moved), (count) => count) + sessions.evicted : 0;
}

/** The proxy gives totals alone, so what is recent is what the page has seen them grow by. */
export class Losses {
  #pools = new Map<string, { total: number; steps: { time: number; lost: number }[] }>();
  #since = 0;
  #now = 0;
  #pid = 0;

  add(status: Status, time: number): void {
    // After a long gap, as when a laptop has slept, nobody can say when a total grew.
    if (time - this.#now > WINDOW_MS) {
      this.#pools.clear();
      this.#since = time;
    }
    this.#pools = new Map(
      poolsOf(status).map((pool) => {
        const total = lostIn(pool);
        const before = this.#pools.get(pool.name) ?? { total, steps: [] };
        const restarted = before.total > total || status.pid !== this.#pid;
        const lost = restarted && this.#pools.has(pool.name) ? total : total - before.total;
        const steps = before.steps.filter((step) => time - step.time < WINDOW_MS);
        return [pool.name, { total, steps: lost > 0 ? [...steps, { time, lost }] : steps }];
      }),
    );
    this.#now = time;
    this.#pid = status.pid;
  }

  /** How far back `recent` goes. */
  get span(): string {
    return duration(Math.min(Math.max(this.#now - this.#since, 1000), WINDOW_MS));
  }

  get isYoung(): boolean {
    return this.#now - this.#since < WINDOW_MS;
  }

  recent({ name }: PoolStatus): number {
    return sum(this.#pools.get(name)!.steps, ({ lost }) => lost);
  }

  /** The milliseconds since its last recent loss, or Infinity. */
  quietFor({ name }: PoolStatus): number {
    return this.#now - (this.#pools.get(name)!.steps.at(-1)?.time ?? -Infinity);
  }

  isLosing(pool: PoolStatus): boolean {
    return this.quietFor(pool) < 60_000;
  }
}
