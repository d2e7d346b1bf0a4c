import { constants, type OutgoingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { finished } from 'node:stream';
import { owned } from '../http/buffers.js';
import { codeOf, ignore } from '../errors.js';
import { type Fields, NO_FIELDS } from '../http/fields.js';
import { lengthOf, withoutLength } from '../http/field-rules.js';
import type { Body, BodyListener, Reply, ReplyListener } from '../proxy/reply.js';

const MAX_INTERIM = 100;

export class Http2Reply implements Reply, Body {
  readonly #stream: ServerHttp2Stream;
  #interim = 0;
  #trailers: Fields = [];

  #requestTrailers = NO_FIELDS;

  constructor(stream: ServerHttp2Stream) {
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
    send(fields, (headers) => this.#stream.additionalHeaders({ ...headers, ':status': status }));
  }

  start(status: number, _reason: string, fields: Fields): void {
    if (this.#gone) return;
    const stream = this.#stream;
    const waitForTrailers = lengthOf(fields) === undefined;
    // Node sends no body with these, and HTTP/2 clients refuse a length that is not met.
    const sent = status === 204 || status === 205 ? withoutLength(fields) : fields;
    send(sent, (headers) => stream.respond({ ...headers, ':status': status }, { waitForTrailers }));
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
      send(this.#trailers, (headers) => this.#stream.sendTrailers(headers));
    } catch {
      this.#stream.close(constants.NGHTTP2_INTERNAL_ERROR);
    }
  }
}

/** Node refuses to repeat some fields, such as ETag. If it does, repeats are joined instead. */
function send(fields: Fields, write: (headers: OutgoingHttpHeaders) => void): void {
  const values = new Map<string, string[]>();
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i]!.toLowerCase();
    if (name === 'upgrade' || name === 'connection') continue; // A 426's, which RFC 9113 §8.2.2 forbids.
    if (!values.get(name)?.push(fields[i + 1]!)) values.set(name, [fields[i + 1]!]);
  }
  try {
    write(Object.fromEntries(values));
  } catch (error) {
    if (codeOf(error) !== 'ERR_HTTP2_HEADER_SINGLE_VALUE') throw error;
    for (const [name, all] of values) if (name !== 'set-cookie') values.set(name, [all.join(', ')]);
    write(Object.fromEntries(values));
  }
}
