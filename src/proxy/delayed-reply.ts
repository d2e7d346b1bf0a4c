import { owned } from '../http/buffers.js';
import type { Fields } from '../http/fields.js';
import type { Reply, ReplyListener } from './reply.js';

/** The part of a reply that its client sees. */
export type Outlet = Pick<Reply, 'start' | 'write' | 'end'>;

/** Keeps an answer from its client until it is released, with backpressure meanwhile. */
export class DelayedReply implements Outlet {
  readonly #reply: Reply;
  readonly #listener: ReplyListener;
  #waiting: (() => void)[] | undefined = [];
  #full = false;

  constructor(reply: Reply, listener: ReplyListener, until: Promise<unknown>) {
    this.#reply = reply;
    this.#listener = listener;
    until.then(() => this.#release()).catch(() => reply.abort());
  }

  start(status: number, reason: string, fields: Fields): void {
    this.#do(() => this.#reply.start(status, reason, fields));
  }

  write(chunk: Buffer): boolean {
    const kept = this.#waiting ? owned(chunk) : chunk;
    this.#do(() => (this.#full = !this.#reply.write(kept)));
    return !this.#waiting && !this.#full;
  }

  end(last: Buffer | null, trailers: Fields): void {
    const kept = this.#waiting && last ? owned(last) : last;
    this.#do(() => this.#reply.end(kept, trailers));
  }

  #do(step: () => void): void {
    if (this.#waiting) this.#waiting.push(step);
    else step();
  }

  #release(): void {
    const steps = this.#waiting ?? [];
    this.#waiting = undefined;
    for (const step of steps) step();
    if (!this.#full) this.#listener.onClientDrain();
  }
}
