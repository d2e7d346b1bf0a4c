import { setImmediate as nextTurn } from 'node:timers/promises';
import type { MemoryStore, Recorder } from './memory-store.js';
import { RecordWriter } from './records.js';
import type { KeptHold } from './store.js';

/** About a millisecond's work. */
const HOLDS_A_TURN = 1000;

/** Writes a store's changes somewhere as records, from now until it is stopped. */
export class Copy implements Recorder {
  readonly #store: MemoryStore;
  readonly #write: (records: Buffer) => void;
  readonly #writer = new RecordWriter();
  #later: NodeJS.Immediate | undefined;

  /** `write` must not throw, and must be done with its bytes when it returns. */
  constructor(store: MemoryStore, write: (records: Buffer) => void) {
    this.#store = store;
    this.#write = write;
    store.recorders.add(this);
  }

  get stopped(): boolean {
    return !this.#store.recorders.has(this);
  }

  get nameBytes(): number {
    return this.#writer.nameBytes;
  }

  /** Adds the holds that the store has already, with a `pause` for requests between slices. */
  async fill(pause: () => Promise<unknown> = nextTurn): Promise<void> {
    let count = 0;
    for (const hold of this.#store.holds()) {
      this.#writer.record(hold);
      if (++count % HOLDS_A_TURN > 0) continue;
      this.flush();
      await pause();
      if (this.stopped) return;
    }
    this.flush();
  }

  record(hold: KeptHold, urgent: boolean): void {
    this.#writer.record(hold);
    if (urgent) this.flush();
    else this.#later ??= setImmediate(() => this.flush());
  }

  recordRename(from: string, to: string): void {
    this.#writer.recordRename(from, to);
    this.flush();
  }

  flush(): void {
    clearImmediate(this.#later);
    this.#later = undefined;
    if (this.#writer.length > 0 && !this.stopped) this.#write(this.#writer.take());
  }

  stop(): void {
    this.#store.recorders.delete(this);
  }
}
