import { type Failure, isOurs } from '../upstream/failure.js';

/** RFC 9110 §9.2.2, and the safe methods that other specifications add. */
const IDEMPOTENT = new Set([
  ...['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE'],
  ...['QUERY', 'PROPFIND', 'REPORT', 'SEARCH'],
]);

/** Where a failed request may go again: to the same upstream, to its next one, or nowhere. */
export function retryTarget(
  failure: Failure,
  method: string,
  replayable: boolean,
): 'same' | 'next' | 'none' {
  if (isOurs(failure) || !replayable || failure.stage === 'answering') return 'none';
  if (failure.stage === 'sent' && !IDEMPOTENT.has(method)) return 'none';
  return failure.reused ? 'same' : 'next';
}

const WINDOW_MS = 10_000;
const MIN_FLOOR = 10;

/**
 * Limits how many requests are sent a second time, so that retries cannot bury a struggling pool.
 * The floor is the most requests that were in flight at once in this window, which is as many as
 * an upstream's death can fail.
 */
export class RetryBudget {
  #windowStart = -Infinity;
  #requests = 0;
  #peak = 0;
  #spent = 0;

  /** `inFlight` includes this request. */
  noteRequest(inFlight: number, now: number): void {
    this.#advance(inFlight, now);
    this.#requests++;
  }

  /** Takes one retry from the budget, if there is one left. */
  spend(share: number, inFlight: number, now: number): boolean {
    this.#advance(inFlight, now);
    if (this.#spent >= Math.max(MIN_FLOOR, this.#peak) + share * this.#requests) return false;
    this.#spent++;
    return true;
  }

  #advance(inFlight: number, now: number): void {
    if (now - this.#windowStart >= WINDOW_MS) {
      this.#windowStart = now;
      this.#requests = this.#peak = this.#spent = 0;
    }
    if (inFlight > this.#peak) this.#peak = inFlight;
  }
}
