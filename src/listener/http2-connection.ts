import {
  createServer,
  type Http2Server,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import type { Config } from '../config/schema.js';
import type { Fields } from '../http/fields.js';
import { isGrpc } from '../http/grpc.js';
import { CONNECTION_WINDOW, streamWindow } from '../http/http2-windows.js';
import { ignore } from '../errors.js';
import { type Answer, ANSWERS } from '../proxy/answers.js';
import type { Context } from '../proxy/context.js';
import { Exchange } from '../proxy/exchange.js';
import { Http2Reply } from './http2-reply.js';
import { Peer } from '../proxy/peer.js';
import { LINGER_MS } from '../proxy/reply.js';
import type { Received } from '../proxy/request.js';

const NOT_IN_A_LINE = /[^!-~\x80-\xff]/;

/** A server that never listens: the listener hands it the sockets that speak HTTP/2. */
export function createHttp2Server({ limits }: Config): Http2Server {
  return createServer({
    // Past twice the limit Node resets the stream. Up to there the client is told why, with a 431.
    settings: {
      maxConcurrentStreams: limits.streams,
      maxHeaderListSize: 2 * limits.headerSize,
      initialWindowSize: streamWindow(limits.streams),
    },
    maxHeaderListPairs: 2000,
    maxSendHeaderBlockLength: 2 * Math.max(limits.headerSize, 64 * 1024),
    // In megabytes. Every stream may have a chunk waiting for a slow reader.
    maxSessionMemory: 10 + Math.ceil(limits.streams / 4),
  });
}

/** A client's HTTP/2 connection. */
export class Http2Connection {
  readonly #socket: Socket;
  readonly #context: Context;
  readonly #peer: Peer;
  #session: ServerHttp2Session | undefined;
  #streams = 0;
  #lastAnswer = -Infinity;
  #idle: NodeJS.Timeout | undefined;

  constructor(socket: Socket, server: Http2Server, context: Context) {
    this.#socket = socket;
    // Node ends a session only when its socket has closed.
    socket.allowHalfOpen = false;
    this.#context = context;
    this.#peer = new Peer(socket);
    server.once('session', (session) => {
      this.#session = session.on('error', ignore);
      session.on(
        'connect',
        () => session.destroyed || session.setLocalWindowSize(CONNECTION_WINDOW),
      );
      session.on('stream', (stream: ServerHttp2Stream, ...[, , raw]: unknown[]) => {
        this.#serve(stream, raw as Fields);
      });
    });
    server.emit('connection', socket);
    socket.on('close', () => clearTimeout(this.#idle));
    this.#closeIfIdleFor(context.config.timeouts.clientHeaders);
  }

  /** Sends GOAWAY, and closes once the open streams have finished. */
  close(): void {
    if (this.#session?.closed) return;
    this.#session?.close();
    if (this.#streams === 0) this.#closeIfIdleFor(0);
  }

  #serve(stream: ServerHttp2Stream, raw: Fields): void {
    clearTimeout(this.#idle);
    this.#streams++;
    stream.on('close', () => {
      this.#lastAnswer = performance.now();
      if (--this.#streams > 0 || this.#socket.destroyed) return;
      this.#closeIfIdleFor(this.#session?.closed ? 0 : this.#context.config.timeouts.keepAlive);
    });
    const size = raw.reduce((sum, text) => sum + text.length + 2, 0);
    const received = asHttp1(raw, this.#peer);
    let refusal: Answer | undefined;
    if (size > this.#context.config.limits.headerSize) refusal = ANSWERS.headTooLarge;
    // nghttp2 sees to this too. But these two go into a request line, where a slip would be grave.
    else if (NOT_IN_A_LINE.test(received.method + received.target)) refusal = ANSWERS.badTarget;
    new Exchange(this.#context, new Http2Reply(stream, isGrpc(received.fields))).start(
      received,
      refusal,
    );
  }

  /** Only a request counts as activity, so neither pings nor a head that never ends keep it open. */
  #closeIfIdleFor(milliseconds: number): void {
    clearTimeout(this.#idle);
    this.#idle = setTimeout(() => {
      this.#session?.close();
      // Node then waits for the client to close its side, which it need never do. But the last
      // answer may still be in the kernel, where a reset would lose it.
      const wait = Math.max(1000, this.#lastAnswer + LINGER_MS - performance.now());
      this.#idle = setTimeout(() => this.#socket.destroy(), wait).unref();
    }, milliseconds).unref();
  }
}

/** RFC 9113 §8.2.3 and §8.3.1: cookies are joined again, and :authority becomes Host. */
function asHttp1(raw: Fields, peer: Peer): Received {
  const pseudo = new Map<string, string>();
  const cookies: string[] = [];
  const fields: Fields = [];
  for (let i = 0; i < raw.length; i += 2) {
    const [name, value] = [raw[i]!, raw[i + 1]!];
    if (name.startsWith(':')) pseudo.set(name, value);
    else if (name === 'cookie') cookies.push(value);
    // One that disagrees with :authority stays, and is refused as a second Host.
    else if (name !== 'host' || value !== pseudo.get(':authority')) fields.push(name, value);
  }
  const authority = pseudo.get(':authority');
  if (authority !== undefined) fields.unshift('host', authority);
  if (cookies.length > 0) fields.push('cookie', cookies.join('; '));
  const [method = '', target = ''] = [pseudo.get(':method'), pseudo.get(':path')];
  return { method, target, version: '2', fields, peer };
}
