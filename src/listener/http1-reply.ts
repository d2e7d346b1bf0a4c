import type { Socket } from 'node:net';
import { lengthOf, withoutTrailer } from '../http/field-rules.js';
import { type Fields, findField, serializeFields } from '../http/fields.js';
import { dateLine, interimHead, statusLine } from '../http/heads.js';
import type { Outbox } from '../http/outbox.js';
import type { Head } from '../http/parser.js';
import type { Body, ReplyListener, Upgradable } from '../proxy/reply.js';
import { STATUS_CODES } from '../system/node-http.js';
import { isBodiless } from '../upstream/reuse.js';
import type { Http1Connection } from './http1-connection.js';

/** Writes the answer to one HTTP/1 request, and frames it as its client can read. */
export class Http1Reply implements Upgradable {
  listener!: ReplyListener;
  /** The connection closes after this answer. */
  last: boolean;
  ended = false;
  readonly #connection: Http1Connection;
  readonly #outbox: Outbox;
  readonly #request: Head;
  #framing: 'none' | 'length' | 'chunks' | 'close' = 'none';

  constructor(connection: Http1Connection, outbox: Outbox, request: Head) {
    this.#connection = connection;
    this.#outbox = outbox;
    this.#request = request;
    this.last = !request.keepAlive;
  }

  get socket(): Socket {
    return this.#connection.socket;
  }

  listen(listener: ReplyListener): void {
    this.listener = listener;
  }

  bodyOf(statedLength: number | undefined): Body | null {
    return statedLength ? this.#connection.body : null;
  }

  inform(status: number, fields: Fields): void {
    // RFC 9110 §15.2. A client that is not reading gets none either, so they cannot pile up.
    if (this.#request.version !== '1.1' || this.#outbox.full) return;
    this.#outbox.text(interimHead(status, STATUS_CODES[status] ?? '', fields));
  }

  start(status: number, reason: string, fields: Fields): void {
    const { method, version } = this.#request;
    if (method === 'HEAD' || isBodiless(status)) this.#framing = 'none';
    else if (lengthOf(fields) !== undefined) this.#framing = 'length';
    else this.#framing = version === '1.1' ? 'chunks' : 'close';
    this.last ||= this.#framing === 'close' || this.#connection.closing;

    const chunked = this.#framing === 'chunks';
    this.#outbox.text(
      statusLine(status, reason) +
        serializeFields(chunked ? fields : withoutTrailer(fields)) +
        (findField(fields, 'date') < fields.length ? '' : dateLine()) +
        (this.last ? 'Connection: close\r\n' : this.#connection.keepAliveLines) +
        (chunked ? 'Transfer-Encoding: chunked\r\n\r\n' : '\r\n'),
    );
  }

  write(chunk: Buffer): boolean {
    if (this.#framing === 'chunks') this.#outbox.chunk(chunk);
    else if (this.#framing !== 'none') this.#outbox.bytes(chunk);
    return !this.#outbox.full;
  }

  end(last: Buffer | null, trailers: Fields): void {
    if (last) this.write(last);
    if (this.#framing === 'chunks') this.#outbox.lastChunk(trailers);
    this.ended = true;
    this.#connection.advance();
  }

  abandonBody(): void {
    this.last ||= this.#connection.isReadingBodyOf(this.#request);
  }

  makeLast(): void {
    this.last = true;
  }

  /** A body that runs until the connection closes can only be marked as broken by a reset. */
  abort(): void {
    this.#connection.breakOff(this.#framing === 'close');
  }

  release(): void {
    this.#connection.release();
  }
}
