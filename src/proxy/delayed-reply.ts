import type { Readable } from 'node:stream';
import type { Fields } from '../http/fields.js';
import type { Reply } from './reply.js';

/** Keeps an answer from its client until a promise settles, with backpressure meanwhile. */
export class DelayedReply implements Reply {
  readonly #reply: Reply;
  #waiting: (() => void)[] | undefined = [];
  #onDrain: (() => void) | undefined;
  #full = false;

  constructor(reply: Reply, until: Promise<unknown>) {
    this.#reply = reply;
    until.then(() => this.#release()).catch(() => reply.abort());
  }

  bodyOf(statedLength: number | undefined): Readable | null {
    return this.#reply.bodyOf(statedLength);
  }

  onClose(listener: () => void): void {
    this.#reply.onClose(listener);
  }

  onDrain(listener: () => void): void {
    this.#reply.onDrain((this.#onDrain = listener));
  }

  inform(status: number, fields: Fields): void {
    this.#do(() => this.#reply.inform(status, fields));
  }

  start(status: number, reason: string, fields: Fields): void {
    this.#do(() => this.#reply.start(status, reason, fields));
  }

  flush(): void {
    this.#do(() => this.#reply.flush());
  }

  write(chunk: Buffer): boolean {
    this.#do(() => (this.#full = !this.#reply.write(chunk)));
    return !this.#waiting && !this.#full;
  }

  end(last: Buffer | null, trailers: Fields): void {
    this.#do(() => this.#reply.end(last, trailers));
  }

  abandonBody(): void {
    this.#reply.abandonBody();
  }

  makeLast(): void {
    this.#reply.makeLast();
  }

  abort(): void {
    this.#waiting = undefined;
    this.#reply.abort();
  }

  #do(step: () => void): void {
    if (this.#waiting) this.#waiting.push(step);
    else step();
  }

  #release(): void {
    const steps = this.#waiting ?? [];
    this.#waiting = undefined;
    for (const step of steps) step();
    if (!this.#full) this.#onDrain?.();
  }
}
