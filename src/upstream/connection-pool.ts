import { Connection, type Keeper } from './connection.js';
import type { Dialer } from './dialer.js';

const MAX_IDLE = 4096;

/**
 * The idle connections to one upstream. undici's own Pool scans its busy connections on every
 * request and queues without bound. The last one in goes out first, so that spare ones time out.
 */
export class ConnectionPool implements Keeper {
  readonly #dialer: Dialer;
  readonly #maxHeaderSize: number;
  readonly #idle: Connection[] = [];
  #closed = false;

  constructor(dialer: Dialer, maxHeaderSize: number) {
    this.#dialer = dialer;
    this.#maxHeaderSize = maxHeaderSize;
  }

  take(): Connection {
    return this.#idle.pop() ?? this.open();
  }

  open(): Connection {
    return new Connection(this.#dialer, this.#maxHeaderSize, this);
  }

  keep(connection: Connection): void {
    if (this.#closed || this.#idle.length >= MAX_IDLE) connection.destroy();
    else this.#idle.push(connection);
  }

  forget(connection: Connection): void {
    const index = this.#idle.indexOf(connection);
    if (index >= 0) this.#idle.splice(index, 1);
  }

  /** Closes idle connections now, and busy ones as their requests finish. */
  close(): void {
    this.#closed = true;
    for (const connection of this.#idle.splice(0)) connection.destroy();
  }
}
