/** Something that is in flight, and must make progress by a certain time. */
export interface Timed {
  /** By `performance.now()`. */
  deadline: number;
  /** Its place in the list. Only Traffic uses it. */
  slot: number;
  expire(): void;
}

const TICK_MS = 50;

/**
 * Everything in flight in this process, under one coarse timer. Moving a deadline, which a request
 * does at every step, is then a single store.
 */
export class Traffic<T extends Timed> {
  readonly #items: T[] = [];
  #timer: NodeJS.Timeout | undefined;

  get items(): readonly T[] {
    return this.#items;
  }

  add(item: T): void {
    item.slot = this.#items.push(item) - 1;
    // The check waits for I/O, so that a pause of this process does not expire a waiting answer.
    this.#timer ??= setInterval(() => setImmediate(this.#tick, performance.now()), TICK_MS).unref();
  }

  remove(item: T): void {
    const last = this.#items.pop()!;
    if (last !== item) this.#items[(last.slot = item.slot)] = last;
  }

  readonly #tick = (now: number): void => {
    if (this.#items.length === 0) {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
    for (const item of this.#items.filter(({ deadline }) => deadline <= now)) {
      // Expiring one may have ended another, or moved its deadline.
      if (this.#items[item.slot] === item && item.deadline <= now) item.expire();
    }
  };
}
