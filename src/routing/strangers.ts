import { MAX_MEMBERS } from '../placement/algorithms.js';

/** About how long a ConfigMap or a DNS change can take to reach every replica. */
const GRACE_MS = 120_000;

/**
 * Upstreams that hold keys, and that this pool has never had. One may be long gone. But it may also
 * be one that another replica has heard of first, and then its keys must not be taken from it.
 */
export class Strangers {
  readonly #goneFrom = new Map<string, number>();
  readonly #clock: () => number;

  constructor(clock = (): number => performance.now()) {
    this.#clock = clock;
  }

  isGone(name: string): boolean {
    const goneFrom = this.#goneFrom.get(name) ?? this.#clock() + GRACE_MS;
    this.#goneFrom.set(name, goneFrom);
    if (this.#goneFrom.size > MAX_MEMBERS)
      this.#goneFrom.delete(this.#goneFrom.keys().next().value!);
    return goneFrom <= this.#clock();
  }
}
