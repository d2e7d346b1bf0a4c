import type { RecentLosses } from '../api.js';

const WINDOW_MS = 5 * 60_000;
/** Losses this close together share an entry, which bounds the list. */
const GRAIN_MS = 5000;

/** Turns the total of lost sessions into what is asked on call: how many lately, and when last? */
export class Losses {
  #total = 0;
  #lastAt: number | undefined;
  #steps: { readonly at: number; lost: number }[] = [];

  /** It must be told the total soon after each rise. A smaller one is a new store's. */
  note(total: number, now: number): void {
    const lost = total - this.#total;
    this.#total = total;
    if (lost <= 0) return;
    this.#lastAt = now;
    const last = this.#steps.at(-1);
    if (last && now - last.at < GRAIN_MS) last.lost += lost;
    else this.#steps = [...this.#within(now), { at: now, lost }];
  }

  recent(now: number): RecentLosses {
    return {
      lost: this.#within(now).reduce((sum, { lost }) => sum + lost, 0),
      quietFor: this.#lastAt === undefined ? null : Math.round(now - this.#lastAt),
    };
  }

  #within(now: number): { readonly at: number; lost: number }[] {
    return this.#steps.filter(({ at }) => now - at < WINDOW_MS);
  }
}
