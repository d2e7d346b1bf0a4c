import { owned } from '../http/buffers.js';
import type { Fields } from '../http/fields.js';
import type { Reply, ReplyListener } from './reply.js';

/** More than learning a key from a body can need, or that would wait for what it had stopped. */
const MAX_WAITING = 32 * 1024;

/** The part of a reply that its client sees. */
export type Outlet = Pick<Reply, 'start' | 'write' | 'end'>;

/** Keeps the rest of an answer from its client while a hold is being made, with backpressure. */
export class DelayedReply implements Outlet {
  readonly #reply: Reply;
  readonly #listener: ReplyListener;
  readonly #awaited = new Set<Promise<unknown>>();
  readonly #steps: (() => void)[] = [];
  #bytes = 0;
  #full = false;

  constructor(reply: Reply, listener: ReplyListener) {
    this.#reply = reply;
    this.#listener = listener;
  }

  waitFor(promise: Promise<unknown>): void {
    if (this.#awaited.has(promise)) return;
    this.#awaited.add(promise);
    promise
      .then(() => this.#awaited.delete(promise) && this.#release())
      .catch(() => this.#reply.abort());
  }

  start(status: number, reason: string, fields: Fields): void {
    this.#do(() => this.#reply.start(status, reason, fields));
  }

  write(chunk: Buffer): boolean {
    const kept = this.#keep(chunk);
    this.#do(() => (this.#full = !this.#reply.write(kept)));
    return this.#awaited.size > 0 ? this.#bytes < MAX_WAITING : !this.#full;
  }

  end(last: Buffer | null, trailers: Fields): void {
    const kept = last && this.#keep(last);
    this.#do(() => this.#reply.end(kept, trailers));
  }

  #keep(chunk: Buffer): Buffer {
    if (this.#awaited.size === 0) return chunk;
    this.#bytes += chunk.length;
    return owned(chunk);
  }

  #do(step: () => void): void {
    if (this.#awaited.size > 0) this.#steps.push(step);
    else step();
  }

  #release(): void {
    if (this.#awaited.size > 0) return;
    this.#bytes = 0;
    for (const step of this.#steps.splice(0)) step();
    if (!this.#full) this.#listener.onClientDrain();
  }
}
