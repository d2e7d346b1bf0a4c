import type { Socket } from 'node:net';

const MAX_BYTES = 64 * 1024;
const MAX_CHUNKS = 256;

/**
 * What has come from a socket, and has yet to be parsed. It goes on reading up to a bound even while
 * nobody wants more, since only a read shows that the peer has left.
 */
export class Inbox {
  /** The first chunk, and how much of it has been used. */
  chunk: Buffer | undefined;
  at = 0;
  readonly #socket: Socket;
  readonly #later: Buffer[] = [];
  #laterBytes = 0;
  #paused = false;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  add(chunk: Buffer): void {
    if (!this.chunk) return void (this.chunk = chunk);
    this.#laterBytes += chunk.length;
    if (this.#later.push(chunk) < MAX_CHUNKS && this.#laterBytes < MAX_BYTES) return;
    this.#paused = true;
    this.#socket.pause();
  }

  useUpTo(at: number): void {
    this.at = at;
    if (at < this.chunk!.length) return;
    this.at = 0;
    this.chunk = this.#later.shift();
    this.#laterBytes -= this.chunk?.length ?? 0;
    if (!this.#paused || this.#later.length > 0) return;
    this.#paused = false;
    this.#socket.resume();
  }

  takeAll(): Buffer {
    const chunks: Buffer[] = [];
    for (; this.chunk; this.useUpTo(this.chunk.length)) chunks.push(this.chunk.subarray(this.at));
    return chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks);
  }
}
