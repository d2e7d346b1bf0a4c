import { MAX_MEMBERS } from '../placement/algorithms.js';

/** About how long a ConfigMap or a DNS change can take to reach every replica. */
const GRACE_MS = 120_000;

/**
 * Upstreams that hold keys and are not in this pool. One may have been removed. But it may also be
 * one that another replica has heard of first, and then its keys must not be taken from it.
 */
export class Strangers {
  readonly #goneFrom = new Map<string, number>();
  readonly #clock: () => number;

  constructor(clock = (): number => performance.now()) {
    this.#clock = clock;
  }

  noteRemoved(name: string): void {
    this.#note(name, -Infinity);
  }

  isGone(name: string): boolean {
    if (!this.#goneFrom.has(name)) this.#note(name, this.#clock() + GRACE_MS);
    return this.#goneFrom.get(name)! <= this.#clock();
  }

  #note(name: string, time: number): void {
    this.#goneFrom.set(name, time);
    if (this.#goneFrom.size > MAX_MEMBERS)
      this.#goneFrom.delete(this.#goneFrom.keys().next().value!);
  }
}
