import type { Socket } from 'node:net';
import { isBorrowed, release, withCopy } from './buffers.js';
import { type Fields, serializeFields } from './fields.js';

/** Node writes a string of up to this size from the stack, with no buffer made for it. */
const MAX_TEXT = 16 * 1024;
/** More would keep the peers idle while this process works through a long turn. */
const MAX_BATCH = 16;

let batch: Outbox[] = [];
let scheduled = false;

function flushBatch(): void {
  const outboxes = batch;
  batch = [];
  for (const outbox of outboxes) outbox.flush();
}

function endTurn(): void {
  scheduled = false;
  flushBatch();
}

/**
 * What is on its way to one socket. Small writes wait for the end of the event loop's turn, so that
 * a head and its body take one system call, and a peer that is woken finds several messages.
 */
export class Outbox {
  /** How many writes the socket has been given. */
  writes = 0;
  readonly #socket: Socket;
  #text = '';

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  /** True means that the socket will emit `drain`. */
  get full(): boolean {
    return this.#socket.writableNeedDrain && this.#socket.writableLength > 0;
  }

  /** One byte to a character. */
  text(text: string): void {
    if (this.#text === '') {
      if (batch.length >= MAX_BATCH) flushBatch();
      batch.push(this);
      if (!scheduled) setImmediate(endTurn);
      scheduled = true;
    }
    this.#text += text;
    if (this.#text.length > MAX_TEXT) this.flush();
  }

  /** They may be borrowed. `spent` means that nobody else has any more use for them. */
  bytes(bytes: Buffer, spent = false): void {
    if (this.#text.length + bytes.length <= MAX_TEXT) return this.text(bytes.toString('latin1'));
    if (!this.#socket.writable) return;
    this.#socket.cork();
    this.flush();
    this.writes++;
    if (isBorrowed(bytes)) withCopy(bytes, (copy, done) => this.#socket.write(copy, done));
    else if (spent) this.#socket.write(bytes, (error) => error ?? release(bytes));
    else this.#socket.write(bytes);
    this.#socket.uncork();
  }

  /** RFC 9112 §7.1. */
  chunk(bytes: Buffer, spent = false): void {
    if (bytes.length === 0) return; // It would be taken for the last.
    this.text(`${bytes.length.toString(16)}\r\n`);
    this.bytes(bytes, spent);
    this.text('\r\n');
  }

  lastChunk(trailers: Fields): void {
    this.text(`0\r\n${serializeFields(trailers)}\r\n`);
  }

  flush(): void {
    const text = this.#text;
    this.#text = '';
    if (text === '' || !this.#socket.writable) return;
    this.writes++;
    this.#socket.write(text, 'latin1');
  }
}
