import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { type Fields, pairsOf } from '../http/fields.js';
import { serializeHead } from '../proxy/answers.js';
import { lengthOf, withoutTrailer } from '../http/field-rules.js';
import type { Http1Connection } from './http1-connection.js';
import type { Reply } from '../proxy/reply.js';

const EMPTY = Buffer.alloc(0);
const NOT_IN_A_REASON = /[^\t -~\x80-\xff]/g;

export class Http1Reply implements Reply {
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  readonly #connection: Http1Connection;
  #onClose: (() => void) | undefined;
  #headSent = false;
  #endsByClose = false;

  constructor(request: IncomingMessage, response: ServerResponse, connection: Http1Connection) {
    this.#request = request;
    this.#response = response;
    this.#connection = connection;
  }

  bodyOf(statedLength: number | undefined): Readable | null {
    return statedLength ? this.#request : null;
  }

  onClose(listener: () => void): void {
    this.#onClose = listener;
  }

  /** Called by the connection, which watches the response. */
  closed(): void {
    this.#onClose?.();
  }

  onDrain(listener: () => void): void {
    this.#response.on('drain', listener);
  }

  /** Node stops passing this on once it has met an upgrade further down the connection. */
  drained(): void {
    this.#response.emit('drain');
  }

  inform(status: number, fields: Fields): void {
    const { socket } = this.#connection;
    // RFC 9110 §15.2. A client that is not reading gets none either, so they cannot pile up.
    if (this.#request.httpVersionMinor === 0 || socket.writableNeedDrain) return;
    if (status === 100 && fields.length === 0) return this.#response.writeContinue();
    // Not writeEarlyHints, which knows one status and refuses some valid Link values.
    socket.write(serializeHead(status, STATUS_CODES[status] ?? '', fields), 'latin1');
  }

  start(status: number, reason: string, fields: Fields): void {
    const response = this.#response;
    const framed = lengthOf(fields) !== undefined;
    const old = this.#request.httpVersionMinor === 0;
    const bodiless = this.#request.method === 'HEAD' || status === 204 || status === 304;
    this.#endsByClose = old && !framed;
    if (old) response.useChunkedEncodingByDefault = false;
    if (this.#connection.closing) response.shouldKeepAlive = false;
    // A Connection field of ours would otherwise make Node keep the connection.
    if (status === 426 && !response.shouldKeepAlive) fields.push('Connection', 'close');
    if (framed || old || bodiless) fields = withoutTrailer(fields);
    if (response.shouldKeepAlive && !this.#endsByClose)
      fields.push('Keep-Alive', this.#connection.keepAliveHint);
    // One list, since Node 20 keeps only one Set-Cookie if setHeader has been used as well.
    response.writeHead(status, safeReason(reason), fields);
  }

  flush(): void {
    // Not flushHeaders, which sends the head as UTF-8.
    if (!this.#headSent) this.write(EMPTY);
  }

  write(chunk: Buffer): boolean {
    this.#headSent = true;
    return this.#response.write(chunk);
  }

  end(last: Buffer | null, trailers: Fields): void {
    if (trailers.length > 0) this.#response.addTrailers(pairsOf(trailers));
    if (!this.#request.complete) this.#connection.lingerOn(this.#request);
    if (last) this.#response.end(last);
    else this.#response.end();
  }

  abandonBody(): void {
    if (!this.#request.complete && mayHaveBody(this.#request))
      this.#response.shouldKeepAlive = false;
  }

  makeLast(): void {
    this.#response.shouldKeepAlive = false;
  }

  abort(): void {
    breakOff(this.#connection.socket, this.#endsByClose);
  }
}

export function safeReason(reason: string): string {
  return reason.replace(NOT_IN_A_REASON, '');
}

/** A body that runs until the connection closes can only be marked as broken by a reset. */
export function breakOff(socket: Socket, reset: boolean): void {
  while (socket.writableCorked > 0) socket.uncork();
  // The TCP socket under a TLS one is not public, and Node resets no other kind.
  const tcp = (socket as { _parent?: Socket | null })._parent ?? socket;
  if (reset && !tcp.destroyed && !('encrypted' in tcp)) tcp.resetAndDestroy();
  socket.destroy();
}

function mayHaveBody({ rawHeaders }: IncomingMessage): boolean {
  return rawHeaders.some(
    (name, i) => i % 2 === 0 && /^(content-length|transfer-encoding)$/i.test(name),
  );
}
