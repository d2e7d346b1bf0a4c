import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  connect,
  type OutgoingHttpHeaders,
  type Settings,
} from 'node:http2';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { CONNECTION_WINDOW, streamWindow } from '../http/http2-windows.js';
import { fairTimeout } from '../system/timer.js';
import type { Dialer } from './dialer.js';
import { connectFailure, type Failure } from './failure.js';

/** Many servers set no limit, and a lost connection or packet would then touch every request. */
export const MAX_STREAMS = 100;
/** RFC 9113 §5.1.1: the numbers for streams run out soon after. */
const MAX_STARTED = 1_000_000_000;
/** Servers take many resets for an attack, and would end other clients' streams with the connection. */
const MAX_RESETS = 100;
const CLOSE_WAIT_MS = 1000;
const TCP_KEEP_ALIVE_MS = 30_000;

/** Whoever owns a session. */
export interface SessionKeeper {
  readonly dialer: Dialer;
  readonly secure: boolean;
  readonly maxHead: number;
  /** How long a session may be without a stream. */
  readonly keepAlive: number;
  forget(session: Http2Session): void;
}

/** One HTTP/2 connection to an upstream. */
export class Http2Session {
  /** How many streams the upstream takes at once. 0 until it has said. */
  limit = 0;
  /** What may be sent on a stream before the upstream has shown any interest in it. */
  window = 0;
  /** The streams that it has been given, in all. */
  started = 0;
  /** Why it broke, if it did. */
  error: Error | undefined;
  readonly #keeper: SessionKeeper;
  readonly #socket: Socket;
  #session: ClientHttp2Session | undefined;
  #onReady: ((failure?: Failure) => void) | undefined;
  #cancelWait: (() => void) | undefined;
  #open = 0;
  #resets = 0;
  #retired = false;
  #lastAccepted = Infinity;
  #idle: NodeJS.Timeout | undefined;

  /** It is ready once the upstream has sent its settings, which show what it speaks and its limit. */
  constructor(keeper: SessionKeeper, timeout: number, onReady: (failure?: Failure) => void) {
    this.#keeper = keeper;
    this.#onReady = onReady;
    const deadline = performance.now() + timeout;
    this.#socket = keeper.dialer.dial(timeout, (failure) => {
      if (failure) return this.#settle(failure);
      if (this.#socket instanceof TLSSocket && this.#socket.alpnProtocol !== 'h2')
        return this.#settle(notHttp2('its TLS handshake did not choose h2'));
      this.#cancelWait = fairTimeout(Math.max(1, deadline - performance.now()), () => {
        const cause = new Error(`no HTTP/2 settings in ${timeout}ms`);
        this.#settle(connectFailure(cause, 'http_response_timeout'));
      });
      this.#greet();
    });
  }

  get hasRoom(): boolean {
    return this.#open < this.limit && !this.#retired && !this.isBroken;
  }

  get isBroken(): boolean {
    return this.#socket.destroyed || this.#session?.destroyed === true;
  }

  /** RFC 9113 §6.8: by its GOAWAY, the upstream has done nothing with this stream and never will. */
  hasPassedOver({ id = Infinity }: ClientHttp2Stream): boolean {
    return id > this.#lastAccepted;
  }

  request(headers: OutgoingHttpHeaders, hasBody: boolean): ClientHttp2Stream {
    // Waiting for trailers also keeps Node from marking a cancelled body as complete.
    const stream = this.#session!.request(
      { ...headers, ':scheme': this.#keeper.secure ? 'https' : 'http' },
      { endStream: !hasBody, waitForTrailers: hasBody },
    );
    clearTimeout(this.#idle);
    this.#open++;
    if (++this.started >= MAX_STARTED) this.retire();
    return stream.once('close', () => {
      this.#open--;
      this.closeWhenIdle();
    });
  }

  noteReset(): void {
    if (++this.#resets >= MAX_RESETS) this.retire();
  }

  /** It takes no more streams, and closes when those that it has are over. */
  retire(): void {
    this.#retired = true;
    this.#keeper.forget(this);
    this.closeWhenIdle();
  }

  closeWhenIdle(): void {
    if (this.#open > 0 || this.isBroken) return;
    clearTimeout(this.#idle);
    const wait = this.#retired ? 0 : this.#keeper.keepAlive;
    this.#idle = setTimeout(() => this.destroy(), wait).unref();
  }

  destroy(): void {
    this.#onReady = undefined;
    this.#cancelWait?.();
    clearTimeout(this.#idle);
    this.#keeper.forget(this);
    if (!this.#session) return void this.#socket.destroy();
    this.#session.destroy();
    // Node waits for its GOAWAY to be written, which an upstream that has hung may never allow.
    this.#socket.unref();
    setTimeout(() => this.#socket.destroy(), CLOSE_WAIT_MS).unref();
  }

  #greet(): void {
    // Streams may be silent for long, and a host that has vanished sends no reset.
    const socket = this.#socket.setKeepAlive(true, TCP_KEEP_ALIVE_MS);
    const session = connect('http://upstream', {
      createConnection: () => socket,
      settings: {
        enablePush: false,
        initialWindowSize: streamWindow(MAX_STREAMS),
        maxHeaderListSize: this.#keeper.maxHead,
      },
      maxHeaderListPairs: 2000,
      // Heads and bodies are bounded before they come here. These would fail other clients' streams.
      maxSendHeaderBlockLength: 4 * this.#keeper.maxHead,
      maxSessionMemory: 2048,
    });
    this.#session = session
      .on('connect', () => session.destroyed || session.setLocalWindowSize(CONNECTION_WINDOW))
      .on(
        'remoteSettings',
        ({ maxConcurrentStreams = Infinity, initialWindowSize = 0 }: Settings) => {
          this.limit = Math.min(maxConcurrentStreams, MAX_STREAMS);
          this.window = initialWindowSize;
          this.#settle(this.limit > 0 ? undefined : notHttp2('it allows no streams'));
        },
      )
      .on('goaway', (_, lastAccepted: number) => {
        this.#lastAccepted = Math.min(this.#lastAccepted, lastAccepted);
        this.retire();
      })
      .on('error', (error: Error) => (this.error = error))
      .on('close', () => {
        this.#settle(notHttp2(this.error?.message ?? 'it closed the connection'));
        this.destroy();
      });
  }

  #settle(failure?: Failure): void {
    const onReady = this.#onReady;
    if (!onReady) return;
    this.#onReady = undefined;
    this.#cancelWait?.();
    if (failure) this.destroy();
    onReady(failure);
  }
}

function notHttp2(why: string): Failure {
  return connectFailure(new Error(`it did not begin HTTP/2: ${why}`), 'http_protocol_error');
}
