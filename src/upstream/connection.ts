import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import Client from 'undici/lib/dispatcher/client.js';
import type { Dialer } from './dialer.js';
import { checkCoding, checkStatus, type Failure, type Stage, transferFailure } from './failure.js';
import { decodeFields, type Fields } from '../http/fields.js';
import { DISGUISED_CONTINUE, StatusLineTap } from './status-line.js';
import { outliveWriteErrors, wasReset, watchReads } from './upstream-socket.js';

export interface Outgoing {
  readonly method: string;
  readonly target: string;
  readonly fields: Fields;
  readonly body: Buffer | Readable | null;
}

/** Hears of one attempt. After `onEnd` or `onFailure`, or once it aborts, it hears no more. */
export interface Receiver {
  /** The upstream has been reached. */
  onConnected(): void;
  /** The request has been written in full. */
  onSent(): void;
  onInterim(status: number, fields: Fields): void;
  onHead(status: number, reason: string, fields: Fields): void;
  /** False pauses the answer until `resume`. */
  onData(chunk: Buffer): boolean;
  /** The last chunk of a body of known length comes here, so that both can be sent at once. */
  onEnd(last: Buffer | null, trailers: Fields): void;
  onFailure(failure: Failure): void;
}

export interface Keeper {
  /** The connection can take another request. */
  keep(connection: Connection): void;
  /** The connection is gone. */
  forget(connection: Connection): void;
}

/** Under the 5 s that many servers allow. A Keep-Alive header in an answer replaces it. */
const IDLE_MS = 4000;

/**
 * One connection to an upstream, which carries one request at a time through undici. Every
 * workaround for undici's ways lives here. The `on...` methods are its dispatch handler.
 */
export class Connection {
  readonly #client: Client;
  readonly #dialer: Dialer;
  readonly #keeper: Keeper | undefined;
  readonly #tap = new StatusLineTap();
  #socket: Socket | undefined;
  #connectTimeout = 0;
  #dialFailure: Failure | undefined;
  #reused = false;
  #endedByReset = false;
  #destroyed = false;

  #receiver: Receiver | undefined;
  #stage: Stage = 'connecting';
  #streaming = false;
  #bodiless = false;
  #chunked = false;
  /** Bytes of the answer's body that are still to come, or Infinity if it did not say. */
  #remaining = Infinity;
  #last: Buffer | null = null;
  #resume: (() => void) | undefined;

  constructor(dialer: Dialer, maxHeaderSize: number, keeper?: Keeper) {
    this.#dialer = dialer;
    this.#keeper = keeper;
    // The dialer owns addresses and TLS, and callers own the timers, as undici's are coarse.
    this.#client = new Client('http://upstream', {
      connect: (_, callback) => this.#connect(callback),
      maxHeaderSize,
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: IDLE_MS,
      keepAliveTimeoutThreshold: 1000,
    }).on('disconnect', () => {
      if (!this.#receiver) this.destroy();
    });
  }

  send(request: Outgoing, receiver: Receiver, connectTimeout: number): void {
    const { method, body } = request;
    this.#receiver = receiver;
    this.#connectTimeout = connectTimeout;
    this.#stage = this.#reused ? 'connected' : 'connecting';
    this.#streaming = body !== null && !Buffer.isBuffer(body);
    this.#bodiless = method === 'HEAD';
    this.#last = null;
    const options: Dispatcher.DispatchOptions & { servername: string } = {
      method,
      path: request.target,
      headers: request.fields,
      body,
      // A server that ignores the body of a GET would read it as the next request.
      reset: body !== null && (method === 'GET' || method === 'HEAD'),
      servername: 'upstream', // Unused, but undici would parse one out of every Host.
    };
    this.#client.dispatch(options, this);
  }

  resume(): void {
    // undici has one parser for all connections, and this may be called from inside it.
    process.nextTick(() => this.#receiver && this.#resume?.());
  }

  /** Fails the attempt because its answer is overdue. */
  timeOut(cause: string): void {
    this.#fail({ type: 'http_response_timeout', stage: this.#reached(), reused: false, cause });
  }

  /** Closes the connection, and with it any attempt, whose receiver hears nothing. */
  destroy(): void {
    if (this.#destroyed) return;
    this.#destroyed = true;
    this.#receiver = undefined;
    this.#keeper?.forget(this);
    void this.#client.destroy();
    this.#socket?.destroy();
  }

  #connect(callback: (...result: [null, Socket] | [Error, null]) => void): void {
    this.#reused = this.#endedByReset = false;
    this.#stage = 'connecting';
    const socket = this.#dialer.dial(this.#connectTimeout, (failure) => {
      this.#dialFailure = failure;
      if (failure) callback(new Error(failure.cause), null);
      else callback(null, socket);
    });
    watchReads(socket, (chunk) => {
      if (chunk) this.#tap.read(chunk);
      // During an upload our own writes draw a reset, after an answer that was complete.
      else this.#endedByReset = !this.#streaming && wasReset(socket);
    });
    this.#socket = socket;
  }

  onConnect(): void {
    this.#tap.expectAnswer();
    this.#stage = 'connected';
    if (this.#streaming) outliveWriteErrors(this.#socket!);
    this.#receiver?.onConnected();
  }

  onBodySent(): void {
    this.#stage = 'sent';
  }

  onRequestSent(): void {
    this.#stage = 'sent';
    this.#streaming = false;
    this.#receiver?.onSent();
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    const fields = decodeFields(raw, this.#tap.onlyChunk);
    checkStatus(status);
    if (status < 200) {
      this.#receiver?.onInterim(status === DISGUISED_CONTINUE ? 100 : status, fields);
      return true;
    }
    this.#tap.onlyChunk = undefined;
    this.#resume = resume;
    this.#readFraming(fields);
    this.#receiver?.onHead(status, this.#tap.reason, fields);
    if ((status === 204 || status === 304) && !this.#bodiless && this.#hasLength()) {
      // undici would fail it for lacking the body that its Content-Length describes.
      const receiver = this.#receiver;
      this.destroy();
      receiver?.onEnd(null, []);
    }
    return true;
  }

  onData(chunk: Buffer): boolean {
    if (chunk.length === 0) return true;
    this.#remaining -= chunk.length;
    if (this.#remaining > 0) return this.#receiver?.onData(chunk) ?? true;
    // Never pause here: undici would fail the whole answer if the upstream then closed.
    this.#last = chunk;
    return true;
  }

  onComplete(trailers: string[] | null): void {
    const receiver = this.#receiver;
    if (!receiver) return;
    const reset = this.#endedByReset || this.#socket?.errored;
    // undici takes a reset for the proper end of a body that runs until the connection closes.
    if (reset && this.#remaining === Infinity && !this.#chunked) {
      return this.#fail(
        transferFailure(new Error('it reset the connection'), 'answering', this.#reused),
      );
    }
    const last = this.#last;
    this.#receiver = undefined;
    this.#last = null;
    this.#reused = true;
    if (this.#keeper && !this.#streaming) this.#keeper.keep(this);
    else this.destroy();
    receiver.onEnd(last, decodeFields((trailers ?? []) as unknown as Buffer[]));
  }

  onError(error: Error): void {
    this.#fail(this.#dialFailure ?? transferFailure(error, this.#reached(), this.#reused));
  }

  #fail(failure: Failure): void {
    const receiver = this.#receiver;
    this.destroy();
    receiver?.onFailure(failure);
  }

  #reached(): Stage {
    return this.#stage === 'sent' && this.#tap.started ? 'answering' : this.#stage;
  }

  #hasLength(): boolean {
    return this.#remaining > 0 && this.#remaining < Infinity;
  }

  #readFraming(fields: Fields): void {
    this.#stage = 'answering';
    this.#remaining = Infinity;
    this.#chunked = false;
    for (let i = 0; i < fields.length; i += 2) {
      const name = fields[i]!;
      if (name.length === 14 && name.toLowerCase() === 'content-length') {
        this.#remaining = Number(fields[i + 1]);
      } else if (name.length === 17 && name.toLowerCase() === 'transfer-encoding') {
        checkCoding(fields[i + 1]!);
        this.#chunked = fields[i + 1]!.toLowerCase() === 'chunked';
      }
    }
  }
}
