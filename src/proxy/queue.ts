import type { Counts } from '../telemetry/counts.js';

export interface Queued {
  /** The upstream has room for it. */
  takeTurn(): void;
  /** The upstream's health or mode has changed, so it may belong elsewhere now. */
  routeAgain(): void;
}

/** The requests that wait for one upstream, while that has all that `maxRequests` allows. */
export class Queue {
  readonly #counts: Counts;
  readonly #waiting = new Set<Queued>();
  #most = Infinity;

  constructor(counts: Counts) {
    this.#counts = counts;
  }

  /** Whether a request that comes now has to wait. */
  get isBusy(): boolean {
    return this.#counts.inFlight >= this.#most || this.#waiting.size > 0;
  }

  setLimit(most: number): void {
    this.#most = most;
    this.advance();
  }

  add(request: Queued): void {
    this.#counts.queued = this.#waiting.add(request).size;
  }

  remove(request: Queued): void {
    this.#waiting.delete(request);
    this.#counts.queued = this.#waiting.size;
  }

  /** Later in this turn, since the request that made room may yet need it for a second attempt. */
  advance(): void {
    if (this.#waiting.size > 0) queueMicrotask(this.#admit);
  }

  disband(): void {
    const requests = [...this.#waiting];
    for (const request of requests) this.remove(request);
    for (const request of requests) request.routeAgain();
  }

  readonly #admit = (): void => {
    for (const request of this.#waiting) {
      if (this.#counts.inFlight >= this.#most) return;
      this.remove(request);
      request.takeTurn();
    }
  };
}
