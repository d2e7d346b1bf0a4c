import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { FOLDER_MODE } from './files.js';
import { type Answerer, type Lock, takeLock } from './lock.js';

/** A state folder, which stays locked for as long as any pool of this process uses it. */
export class StateFolder {
  readonly path: string;
  readonly #answer: Answerer;
  readonly #users = new Set<object>();
  #lock: Lock | undefined;
  #taking: Promise<void> | undefined;

  constructor(path: string, answer: Answerer) {
    this.path = path;
    this.#answer = answer;
  }

  of(pool: string): string {
    return join(this.path, 'pools', pool);
  }

  /** False if another process has it, and still does after `patience` milliseconds. */
  async hold(user: object, patience: number): Promise<boolean> {
    this.#users.add(user);
    await (this.#taking ??= this.#take(patience).finally(() => (this.#taking = undefined)));
    return this.#lock !== undefined;
  }

  letGo(user: object): void {
    this.#users.delete(user);
    if (this.#users.size === 0) this.#unlock();
  }

  async #take(patience: number): Promise<void> {
    // If the folder has been deleted, the lock has gone with it.
    if (!existsSync(this.of(''))) {
      this.#unlock();
      mkdirSync(this.of(''), { recursive: true, mode: FOLDER_MODE });
    }
    this.#lock ??= await takeLock(this.path, this.#answer, patience);
  }

  #unlock(): void {
    this.#lock?.release();
    this.#lock = undefined;
  }
}
