import type { Config } from '../config/schema.js';
import type { Endpoint } from '../upstream/dialer.js';
import { Health } from './health.js';
import { Prober } from './probe.js';
import type { Observation } from './snapshot.js';

type HealthSettings = Config['health'];

/** Runs one upstream's Health on real probes and the real clock, and says when it changes. */
export class Monitor {
  readonly health = new Health();
  ejections = 0;
  /** Called when the verdict changes, or else only the fault. */
  onChange: ((verdict: boolean) => void) | undefined;
  readonly #mayEject: () => boolean;
  #settings: HealthSettings;
  #prober: Prober;
  #ejection: NodeJS.Timeout | undefined;
  /** Those who wait for the next probe's end. */
  readonly #waiting: (() => void)[] = [];

  /** `mayEject` says whether the pool can spare one more upstream. */
  constructor(endpoint: Endpoint, settings: HealthSettings, mayEject: () => boolean) {
    this.#settings = settings;
    this.#mayEject = mayEject;
    this.#prober = new Prober(endpoint, settings, () => this.health.stalled);
  }

  /** Resolves when its first probe has ended, or it is stopped. */
  start(delay: number): Promise<void> {
    this.#probe(delay);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  /** Probes now, for an upstream that may have been restarted since it was last found up. */
  async recheck(): Promise<void> {
    if (!this.health.up) return;
    this.#prober.stop();
    this.health.doubt();
    await this.start(0);
  }

  /** Keeps the verdict, and probes by the new settings from now on. */
  reconfigure(endpoint: Endpoint, settings: HealthSettings): void {
    this.#prober.stop();
    this.#settings = settings;
    this.#prober = new Prober(endpoint, settings, () => this.health.stalled);
    this.#probe(this.#waiting.length > 0 ? 0 : Math.random() * settings.interval);
  }

  observed(seen: Observation): void {
    const now = performance.now();
    this.#update(() => this.health.observed(seen, this.#settings, now, this.#mayEject));
    if (this.health.ejectedUntil === undefined) return;
    this.#ejection ??= setTimeout(() => {
      this.#ejection = undefined;
      this.#update(() => this.health.endEjection());
    }, this.health.ejectedUntil - now);
  }

  stop(): void {
    this.#prober.stop();
    clearTimeout(this.#ejection);
    this.#release();
  }

  #probe(delay: number): void {
    this.#prober.start(delay, (result) => {
      if (result) this.#update(() => this.health.probed(result, this.#settings, this.#mayEject));
      this.#release();
    });
  }

  #release(): void {
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  #update(step: () => void): void {
    const { up, fault } = this.health;
    step();
    if (up && !this.health.up) this.ejections++;
    if (this.health.fault !== fault || this.health.up !== up)
      this.onChange?.(this.health.up !== up);
  }
}
