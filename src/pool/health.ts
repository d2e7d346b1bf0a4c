import type { Config } from '../config/schema.js';
import { formatDuration } from '../config/scalars.js';
import type { Fault } from '../upstream/failure.js';
import type { Observation } from './snapshot.js';

type HealthSettings = Config['health'];

export type ProbeResult =
  /** `answered` says that it was an HTTP request, on the port that traffic goes to. */
  | { readonly good: true; readonly answered?: true }
  /** `stalled` says that only the request which a stall adds has failed. */
  | {
      readonly good: false;
      readonly cause: string;
      readonly fault: Fault;
      readonly stalled?: true;
    };

const LONGEST_EJECTION = 5 * 60_000;

/**
 * Whether one upstream is up: the one verdict that probes and requests both feed. It is down while
 * it cannot be reached, or while it serves an ejection for bad answers. The caller is the clock.
 */
export class Health {
  /** What led to the present verdict. */
  why = 'not probed yet';
  /** When its ejection is due to end, while it serves one. */
  ejectedUntil: number | undefined;
  /** Requests have waited, and it has answered nothing since. Its probes must ask for an answer. */
  stalled = false;
  #downByStall = false;
  #fault: Fault = 'unwell';
  #reachable = false;
  #everReached = false;
  #doubted = false;
  /** Probes in a row that disagree with `#reachable`. */
  #dissent = 0;
  #failedConnects = 0;
  #badAnswers = 0;
  #lastEjection = { length: 0, end: -Infinity };

  get up(): boolean {
    return this.#reachable && this.ejectedUntil === undefined;
  }

  get fault(): Fault | undefined {
    if (this.up) return undefined;
    return this.#reachable ? 'unwell' : this.#fault;
  }

  /** Whether it is down for what requests have met, which `maxEjected` limits. */
  get ejected(): boolean {
    return this.ejectedUntil !== undefined || this.#downByStall;
  }

  probed(result: ProbeResult, { rise, fall }: HealthSettings, mayEject: () => boolean): void {
    if (!result.good) this.#fault = result.fault;
    else if (result.answered && this.#reachable) this.stalled = false;
    if (this.#doubted) fall = 1;
    this.#doubted = false;
    if (!result.good && !this.#reachable) this.why = `probe failed: ${result.cause}`;
    if (result.good === this.#reachable) {
      this.#dissent = 0;
      return;
    }
    // One that has never been up has no failure to make up for.
    const needed = !result.good ? fall : this.#everReached ? rise : 1;
    if (++this.#dissent < needed) return;
    if (result.good) return this.#setReachable(true, 'its probes pass');
    if (result.stalled && !mayEject()) return;
    const lead = result.stalled ? 'it answers no request; ' : '';
    this.#setReachable(false, `${lead}${count(needed, 'failed probe')}: ${result.cause}`);
    this.#downByStall = result.stalled === true;
  }

  /** What is known of it may be out of date, so if the next probe fails, that is enough. */
  doubt(): void {
    this.#doubted = true;
  }

  /** `mayEject` is asked last, and says whether the pool can spare this upstream. */
  observed(
    seen: Observation,
    { passive }: HealthSettings,
    now: number,
    mayEject: () => boolean,
  ): void {
    if (!this.up) return;
    if (seen.saw === 'stall' || seen.saw === 'answer') this.stalled = seen.saw === 'stall';
    if (passive.failures === 0) return;
    switch (seen.saw) {
      case 'connect':
        this.#failedConnects = 0;
        break;
      case 'good answer':
        this.#badAnswers = 0;
        break;
      case 'connect failure':
        if (++this.#failedConnects < passive.failures) break;
        this.#fault = seen.fault;
        this.#setReachable(false, `${count(passive.failures, 'failed connect')}: ${seen.cause}`);
        break;
      case 'bad answer':
        if (++this.#badAnswers >= passive.failures && mayEject()) {
          const length = formatDuration(this.#eject(passive.ejectFor, now));
          this.why = `ejected for ${length} after ${count(passive.failures, 'bad answer')}: ${seen.cause}`;
        }
    }
  }

  endEjection(): void {
    this.ejectedUntil = undefined;
    if (this.#reachable) this.why = 'its ejection ended';
  }

  #setReachable(reachable: boolean, why: string): void {
    this.#reachable = reachable;
    this.#everReached = true;
    if (reachable) this.stalled = this.#downByStall = false;
    this.#dissent = this.#failedConnects = this.#badAnswers = 0;
    if (!reachable || this.up) this.why = why;
  }

  #eject(base: number, now: number): number {
    const repeat = now - this.#lastEjection.end < LONGEST_EJECTION;
    const length = Math.max(
      base,
      repeat ? Math.min(2 * this.#lastEjection.length, LONGEST_EJECTION) : 0,
    );
    this.ejectedUntil = now + length;
    this.#lastEjection = { length, end: this.ejectedUntil };
    this.#badAnswers = 0;
    return length;
  }
}

function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}
