import { type ClientHttp2Stream, constants } from 'node:http2';
import { ignore, messageOf } from '../errors.js';
import { type Fields, NO_FIELDS } from '../http/fields.js';
import { withHeaders } from '../http/http2-headers.js';
import { STATUS_CODES } from '../system/node-http.js';
import type { Connection, Outgoing, Receiver } from './connection.js';
import { checkStatus, type Failure, type Stage, transferFailure } from './failure.js';
import type { Http2Session } from './http2-session.js';
import { onLastFrame } from './last-frame.js';

const { NGHTTP2_CANCEL, NGHTTP2_PROTOCOL_ERROR, NGHTTP2_REFUSED_STREAM } = constants;

/** The largest window whose worth of a body is kept in case of a refusal. */
const MAX_WINDOW_KEPT = 2 ** 20;
/** What may have been written beyond the window: Node's buffer, and the chunk that filled it. */
const BEYOND_WINDOW = 192 * 1024;

/** Whoever finds a stream its session. */
export interface StreamKeeper {
  /** Calls `begin` or `fail`, now or later. */
  place(stream: Http2Stream, connectTimeout: number): void;
  withdraw(stream: Http2Stream): void;
}

/** One attempt, on a stream of a session that it shares with others. */
export class Http2Stream implements Connection {
  readonly isFresh: boolean;
  readonly #keeper: StreamKeeper;
  #request!: Outgoing;
  #receiver: Receiver | undefined;
  #session: Http2Session | undefined;
  #stream: ClientHttp2Stream | undefined;
  #stage: Stage = 'connecting';
  #reused = false;
  #trailers = NO_FIELDS;

  constructor(keeper: StreamKeeper, isFresh: boolean) {
    this.#keeper = keeper;
    this.isFresh = isFresh;
  }

  get isWanted(): boolean {
    return this.#receiver !== undefined;
  }

  /** An upstream that takes more than its first window has accepted the stream. */
  get refusableBytes(): number {
    return Math.min(this.#session!.window, MAX_WINDOW_KEPT) + BEYOND_WINDOW;
  }

  send(request: Outgoing, receiver: Receiver, connectTimeout: number): void {
    this.#request = request;
    this.#receiver = receiver;
    this.#keeper.place(this, connectTimeout);
  }

  begin(session: Http2Session): void {
    if (!this.#receiver) return;
    const { method, target, host, fields, length } = this.#request;
    const own = {
      ':method': method,
      ':path': target,
      ':authority': host,
      ...(length !== undefined && length !== Infinity && { 'content-length': length }),
    };
    this.#session = session;
    this.#reused = session.started > 0;
    try {
      this.#stream = withHeaders(fields, (headers) =>
        session.request({ ...own, ...headers }, Boolean(length)),
      );
    } catch (error) {
      return this.fail(transferFailure(error, 'connected', this.#reused));
    }
    this.#stage = 'sent';
    this.#listenTo(this.#stream);
    this.#receiver.onConnected();
    if (!length) (this.#receiver as Receiver | undefined)?.onSent();
  }

  write(chunk: Buffer): boolean {
    return this.#stream!.writable && this.#stream!.write(chunk);
  }

  end(trailers: Fields): void {
    const stream = this.#stream!;
    if (stream.writable) {
      stream.once('wantTrailers', () =>
        this.#guard(() => withHeaders(trailers, (headers) => stream.sendTrailers(headers))),
      );
      stream.end();
    }
    this.#receiver?.onSent();
  }

  resume(): void {
    this.#stream?.resume();
  }

  timeOut(cause: string): void {
    // The silence may be the whole connection's.
    this.#session?.retire();
    this.fail({ type: 'http_response_timeout', stage: this.#stage, reused: false, cause });
  }

  fail(failure: Failure): void {
    const receiver = this.#receiver;
    this.destroy();
    receiver?.onFailure(failure);
  }

  destroy(): void {
    if (!this.#receiver) return;
    this.#receiver = undefined;
    if (this.#stream) this.#reset(this.#stream);
    else this.#keeper.withdraw(this);
  }

  #listenTo(stream: ClientHttp2Stream): void {
    stream
      .on('error', ignore) // `close` follows, and the stream's code says more.
      .on('drain', () => this.#receiver?.onDrain())
      .on('headers', (...[, , raw]: unknown[]) => this.#guard(() => this.#onHead(raw as Fields)))
      .on('response', (...[, , raw]: unknown[]) => this.#guard(() => this.#onHead(raw as Fields)))
      .on('trailers', (...[, , raw]: unknown[]) => (this.#trailers = raw as Fields))
      .on('end', () => this.#onBreak(stream))
      .on('close', () => this.#onBreak(stream));
    onLastFrame(stream, () => this.#guard(() => this.#finish(stream)));
  }

  /** nghttp2 has seen to it that the status comes first, and is the only pseudo-header. */
  #onHead([, code, ...fields]: Fields): void {
    const status = Number(code);
    this.#stage = 'answering';
    checkStatus(status);
    if (status < 200) return this.#receiver?.onInterim(status, fields);
    this.#receiver?.onHead(status, STATUS_CODES[status] ?? '', fields);
    this.#stream!.on('data', this.#onData);
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#guard(() => this.#receiver!.onData(chunk) || this.#stream!.pause());
  };

  /** Takes what is unread, a window at most, which Node would drop if the upstream closed now. */
  #finish(stream: ClientHttp2Stream): void {
    const receiver = this.#receiver!;
    stream.off('data', this.#onData).pause();
    // Given no size, Node 26 reads only the first of the chunks that are waiting.
    const last = stream.read(stream.readableLength) as Buffer | null;
    this.#receiver = undefined;
    // It is about to close by itself, unless the answer has come before the end of the request.
    setImmediate(() => this.#reset(stream));
    receiver.onEnd(last, this.#trailers);
  }

  #reset(stream: ClientHttp2Stream): void {
    stream.resume();
    if (stream.closed || stream.destroyed) return;
    stream.close(NGHTTP2_CANCEL);
    this.#session!.noteReset();
  }

  #onBreak(stream: ClientHttp2Stream): void {
    if (!this.#receiver) return;
    const session = this.#session!;
    const stage = this.#stage;
    const code = stream.rstCode;
    // RFC 9113 §8.7: nothing has been done with it, so it may go again whatever its method.
    if (stage === 'sent' && (code === NGHTTP2_REFUSED_STREAM || session.hasPassedOver(stream)))
      return this.fail(transferFailure('it refused the stream', 'connected', !this.isFresh));
    if (session.isBroken) {
      const cause = messageOf(session.error ?? 'it closed the connection');
      return this.fail(transferFailure(cause, stage, this.#reused));
    }
    const failure = transferFailure(`the stream was reset with code ${code}`, stage, false);
    const type = code === NGHTTP2_PROTOCOL_ERROR ? 'http_protocol_error' : failure.type;
    this.fail({ ...failure, type, resetCode: code });
  }

  /** Takes a step if the attempt is still under way. What cannot be relayed fails it. */
  #guard(step: () => unknown): void {
    try {
      if (this.#receiver) step();
    } catch (error) {
      this.fail(transferFailure(error, this.#stage, false));
    }
  }
}
