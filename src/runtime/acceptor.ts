import type { Socket } from 'node:net';
import { ignore } from '../errors.js';
import { BACKLOG } from '../system/listen.js';

const LONGEST_WAIT_MS = 30_000;

export interface Taker {
  /** Sends it a copy of the socket. False means that it has gone, and never saw the socket. */
  take(socket: Socket, plain: boolean): Promise<boolean>;
}

/**
 * The connections that the primary accepts, which go to the workers in turn. node:cluster can do
 * that, but it closes the port while no worker is alive, and leaves a connection hanging if the
 * worker that it was meant for stops, crashes or runs out of file descriptors.
 */
export class Acceptor {
  /** Oldest first. */
  readonly #waiting = new Set<Socket>();
  /** In turn. Node sends a worker no socket until it has read the last, so a busy one gets fewer. */
  readonly #free = new Set<Taker>();
  readonly #plain = new WeakSet<Socket>();
  #closed = false;

  take(socket: Socket, plain: boolean): void {
    if (plain) this.#plain.add(socket);
    this.#place(socket.on('error', ignore));
  }

  add(taker: Taker): void {
    const [socket] = this.#waiting;
    if (socket) void this.#hand(socket, taker);
    else this.#free.add(taker);
  }

  remove(taker: Taker): void {
    this.#free.delete(taker);
  }

  /** Closes the connections that wait, for when they have taken up every file descriptor. */
  shed(): void {
    for (const socket of this.#waiting) this.#drop(socket);
  }

  /** Connections that wait are shared out among these, or else closed. */
  close(takers: readonly Taker[]): void {
    this.#closed = true;
    if (takers.length === 0) this.shed();
    [...this.#waiting].forEach(
      (socket, index) => void this.#hand(socket, takers[index % takers.length]!),
    );
  }

  #place(socket: Socket): void {
    const [taker] = this.#free;
    if (taker) void this.#hand(socket, taker);
    else if (!this.#closed && this.#waiting.size < BACKLOG)
      this.#waiting.add(socket.setTimeout(LONGEST_WAIT_MS, () => this.#drop(socket)));
    else socket.destroy();
  }

  #drop(socket: Socket): void {
    this.#waiting.delete(socket.destroy());
  }

  async #hand(socket: Socket, taker: Taker): Promise<void> {
    this.#waiting.delete(socket.setTimeout(0));
    this.#free.delete(taker);
    if (!(await taker.take(socket, this.#plain.has(socket)))) return this.#place(socket);
    socket.destroy();
    this.add(taker);
  }
}
