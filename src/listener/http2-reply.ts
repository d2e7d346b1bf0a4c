import { constants, type ServerHttp2Stream } from 'node:http2';
import { finished } from 'node:stream';
import { owned } from '../http/buffers.js';
import { ignore } from '../errors.js';
import { type Fields, NO_FIELDS } from '../http/fields.js';
import { lengthOf, withoutLength } from '../http/field-rules.js';
import { grpcStatusIn } from '../http/grpc.js';
import { withHeaders } from '../http/http2-headers.js';
import type { Body, BodyListener, Reply, ReplyListener } from '../proxy/reply.js';

const MAX_INTERIM = 100;

export class Http2Reply implements Reply, Body {
  readonly isGrpc: boolean;
  readonly #stream: ServerHttp2Stream;
  #interim = 0;
  #trailers: Fields = [];

  #requestTrailers = NO_FIELDS;

  constructor(stream: ServerHttp2Stream, isGrpc: boolean) {
    this.isGrpc = isGrpc;
    this.#stream = stream.on('error', ignore);
    if (!stream.endAfterHeaders)
      stream.on('trailers', (...[, , raw]: unknown[]) => (this.#requestTrailers = raw as Fields));
  }

  listen(listener: ReplyListener): void {
    const onClose = (): void => listener.onClientClose();
    // `aborted` comes before the `end` that would make a cancelled upload look complete.
    this.#stream.on('aborted', onClose).on('close', onClose);
    this.#stream.on('drain', () => listener.onClientDrain());
  }

  bodyOf(statedLength: number | undefined): Body | null {
    return this.#stream.endAfterHeaders || statedLength === 0 ? null : this;
  }

  read(listener: BodyListener): void {
    const onEnd = (): void => listener.onBodyEnd(this.#requestTrailers);
    if (this.#stream.readableEnded) onEnd();
    else this.#stream.on('data', (chunk: Buffer) => listener.onBody(chunk)).on('end', onEnd);
  }

  pause(): void {
    this.#stream.pause();
  }

  resume(): void {
    this.#stream.resume();
  }

  inform(status: number, fields: Fields): void {
    // Flow control does not cover these, so a count has to.
    if (this.#gone || ++this.#interim > MAX_INTERIM) return;
    withHeaders(fields, (headers) =>
      this.#stream.additionalHeaders({ ...headers, ':status': status }),
    );
  }

  start(status: number, _reason: string, fields: Fields): void {
    if (this.#gone) return;
    const stream = this.#stream;
    // A gRPC client reads a status from the head only if that ends the stream.
    const endStream = this.isGrpc && grpcStatusIn(fields) !== undefined;
    const waitForTrailers = this.isGrpc ? !endStream : lengthOf(fields) === undefined;
    // Node sends no body with these, and HTTP/2 clients refuse a length that is not met.
    const sent = status === 204 || status === 205 || this.isGrpc ? withoutLength(fields) : fields;
    withHeaders(sent, (headers) =>
      stream.respond({ ...headers, ':status': status }, { endStream, waitForTrailers }),
    );
    if (waitForTrailers) stream.once('wantTrailers', () => this.#sendTrailers());
  }

  write(chunk: Buffer): boolean {
    return this.#stream.writable ? this.#stream.write(owned(chunk)) : true;
  }

  end(last: Buffer | null, trailers: Fields): void {
    const stream = this.#stream;
    this.#trailers = trailers;
    if (stream.writable) stream.end(last ? owned(last) : undefined);
    stream.resume();
    if (stream.endAfterHeaders || stream.readableEnded) return;
    // RFC 9113 §8.1: once the answer is out, tell the client to stop its upload.
    finished(stream, { readable: false }, () => {
      const timer = setTimeout(() => stream.close(constants.NGHTTP2_NO_ERROR), 1000).unref();
      stream.once('close', () => clearTimeout(timer));
    });
  }

  abandonBody(): void {
    // Other streams are not held up by it, and `end` resets this one.
  }

  makeLast(): void {
    // Other streams share the connection.
  }

  abort(): void {
    // Without an error, `destroy` looks to the client like a proper end.
    this.#stream.destroy(new Error('the answer broke off'));
  }

  get #gone(): boolean {
    return this.#stream.destroyed || this.#stream.closed;
  }

  #sendTrailers(): void {
    try {
      withHeaders(this.#trailers, (headers) => this.#stream.sendTrailers(headers));
    } catch {
      this.#stream.close(constants.NGHTTP2_INTERNAL_ERROR);
    }
  }
}
