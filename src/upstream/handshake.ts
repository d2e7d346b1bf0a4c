import type { ClientRequest } from 'node:http';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import util from 'node:util';
import type HttpProxy from 'http-proxy';
import { ignore } from '../errors.js';
import { withoutTrailer } from '../http/field-rules.js';
import { type Fields, pairsOf } from '../http/fields.js';
import { Outbox } from '../http/outbox.js';
import { isWebSocket, protocolsIn, wereOffered } from '../http/upgrades.js';
import { Agent, IncomingMessage } from '../system/node-http.js';
import type { Connection, Outgoing, Receiver } from './connection.js';
import type { ConnectionPool } from './connection-pool.js';
import {
  BadAnswer,
  checkCoding,
  checkStatus,
  type Failure,
  type Stage,
  transferFailure,
} from './failure.js';
import { BODY_EXPECTED } from './http1-connection.js';

/** http-proxy takes `util._extend` as it loads, and Node 22 warns (DEP0060) when that is called. */
function load(): typeof HttpProxy {
  const original: unknown = Reflect.get(util, '_extend');
  Reflect.set(util, '_extend', Object.assign);
  try {
    return createRequire(import.meta.url)('http-proxy') as typeof HttpProxy;
  } finally {
    Reflect.set(util, '_extend', original);
  }
}

// Now, since the first WebSocket may come when there is no file descriptor to read it with.
const httpProxy = load();

/** An upstream's 101. */
export interface Switch {
  readonly fields: Fields;
  /** It allows half-closing if the protocol may have a use for that. */
  readonly socket: Socket;
  /** Gives the client a 101 with these fields, and from then on joins the two sockets. */
  readonly join: (fields: Fields) => void;
}

type Upgrade = [answer: IncomingMessage, socket: Socket, early: Buffer];

/** One offer of an upgrade, which http-proxy makes. Any answer but a 101 is relayed like any other. */
export class Handshake implements Connection {
  readonly #pool: ConnectionPool;
  readonly #client: Socket;
  readonly #offered: readonly string[];
  readonly #onSwitch: (accepted: Switch) => void;
  #receiver: Receiver | undefined;
  #socket: Socket | undefined;
  #request: ClientRequest | undefined;
  #answer: IncomingMessage | undefined;
  #readBefore = 0;
  /** Until the body has been sent. It goes past `#request`, which would take no more after a 101. */
  #body: Outbox | undefined;
  #chunked = false;
  /** A 101 that came early. The new protocol begins only where the request ends (RFC 9110 §7.8). */
  #accepted: Switch | undefined;

  constructor(
    pool: ConnectionPool,
    client: Socket,
    offered: readonly string[],
    onSwitch: (accepted: Switch) => void,
  ) {
    this.#pool = pool;
    this.#client = client;
    this.#offered = offered;
    this.#onSwitch = onSwitch;
  }

  /** Connects first, so that a refusal can fail over before http-proxy is involved. */
  send(request: Outgoing, receiver: Receiver, connectTimeout: number): void {
    this.#receiver = receiver;
    this.#socket = this.#pool.takeSignedIn();
    if (this.#socket) return this.#offer(request, this.#socket);
    this.#socket = this.#pool.dialer.dial(connectTimeout, (failure) =>
      failure ? this.#fail(failure) : this.#offer(request, this.#socket!),
    );
  }

  write(chunk: Buffer, spent?: boolean): boolean {
    const body = this.#body!;
    if (this.#chunked) body.chunk(chunk, spent);
    else body.bytes(chunk, spent);
    return !body.full;
  }

  end(trailers: Fields): void {
    if (this.#chunked) this.#body?.lastChunk(trailers);
    this.#body?.flush();
    this.#body = undefined;
    this.#receiver?.onSent();
    this.#switchIfReady();
  }

  resume(): void {
    this.#answer?.resume();
  }

  timeOut(cause: string): void {
    this.#fail({ type: 'http_response_timeout', stage: this.#stage(), reused: false, cause });
  }

  destroy(): void {
    this.#receiver = undefined;
    this.#socket?.destroy();
  }

  #offer(outgoing: Outgoing, socket: Socket): void {
    const agent = Object.assign(new Agent(), { createConnection: () => socket });
    const proxy = httpProxy.createProxyServer({ target: { host: 'upstream', port: 80 }, agent });
    // A blank, since it would rewrite the real path and merge repeated fields.
    const blank = Object.assign(new IncomingMessage(this.#client), {
      method: 'GET',
      url: '/',
      headers: { upgrade: 'websocket' },
    });
    proxy.on('proxyReqWs', (request) => this.#shape((this.#request = request), outgoing));
    this.#readBefore = socket.bytesRead;
    proxy.ws(blank, this.#client, Buffer.alloc(0), {}, ignore);

    // Its own listeners would write any answer to the client unchecked, and end it on an error.
    const request = this.#request!;
    const [join] = request.listeners('upgrade') as ((...upgrade: Upgrade) => void)[];
    for (const event of ['error', 'response', 'upgrade']) request.removeAllListeners(event);
    Reflect.deleteProperty(request, 'end');
    request.on('error', (error) => this.#answer?.complete || this.#failWith(error));
    request.on('information', ({ statusCode, rawHeaders }) =>
      this.#receiver?.onInterim(statusCode, rawHeaders),
    );
    request.on('response', (answer) => this.#decline(answer));
    request.on('upgrade', (...upgrade: Upgrade) => this.#accept(upgrade, join!));
    if (outgoing.length) return this.#beginBody(request, socket, outgoing.length);
    request.end();
    this.#receiver?.onConnected();
    this.#receiver?.onSent();
  }

  #beginBody(request: ClientRequest, socket: Socket, length: number): void {
    this.#body = new Outbox(socket);
    this.#chunked = length === Infinity;
    socket.on('drain', () => this.#body && this.#receiver?.onDrain());
    request.flushHeaders();
    // Node writes the head just after this event.
    request.once('socket', () => process.nextTick(() => this.#receiver?.onConnected()));
  }

  #shape(request: ClientRequest, { method, target, host, fields, length }: Outgoing): void {
    // It would end the request before any body.
    Object.assign(request, {
      method,
      path: target,
      maxHeaderSize: this.#pool.maxHead,
      end: ignore,
    });
    request.setHeader('Host', host);
    for (const [name, value] of pairsOf(length === Infinity ? fields : withoutTrailer(fields)))
      request.appendHeader(name, value);
    request.setHeader('Connection', 'Upgrade').setHeader('Upgrade', this.#offered.join(', '));
    if (length === Infinity) request.setHeader('Transfer-Encoding', 'chunked');
    else if (length || BODY_EXPECTED.has(method)) request.setHeader('Content-Length', length ?? 0);
  }

  #accept([answer, socket, early]: Upgrade, join: (...upgrade: Upgrade) => void): void {
    if (!this.#receiver) return;
    // Any other protocol would carry requests past every rule of the proxy's.
    const protocol = answer.headers.upgrade ?? '';
    const chosen = protocolsIn(answer.rawHeaders);
    if (!wereOffered(chosen, this.#offered))
      return this.#failWith(new BadAnswer('it switched to another protocol'));
    // A container's input ends that way while its output goes on. WebSocket has a close of its own.
    socket.allowHalfOpen = !chosen.some(isWebSocket);
    if (this.#body) socket.on('close', () => this.#failWith(new Error('it closed the connection')));
    this.#accepted = {
      fields: answer.rawHeaders,
      socket,
      join: (fields) => {
        const headers = new Map<string, string[]>();
        for (const [name, value] of pairsOf([
          'Connection',
          'Upgrade',
          'Upgrade',
          protocol,
          ...fields,
        ]))
          headers.set(name, [...(headers.get(name) ?? []), value]);
        answer.headers = Object.fromEntries(headers);
        // It writes the head as a string, in the socket's default encoding.
        this.#client.setDefaultEncoding('latin1');
        join(answer, socket, early);
      },
    };
    this.#switchIfReady();
  }

  #switchIfReady(): void {
    if (!this.#accepted || this.#body || !this.#receiver) return;
    this.#receiver = undefined;
    this.#onSwitch(this.#accepted);
  }

  #decline(answer: IncomingMessage): void {
    this.#answer = answer.on('error', (error) => this.#failWith(error));
    try {
      checkStatus(answer.statusCode!);
      checkCoding(answer.headers['transfer-encoding'] ?? 'identity');
      this.#receiver?.onHead(answer.statusCode!, answer.statusMessage ?? '', answer.rawHeaders);
    } catch (error) {
      return this.#failWith(error);
    }
    answer.on('data', (chunk: Buffer) => this.#receiver?.onData(chunk) || answer.pause());
    answer.on('end', () => {
      const receiver = this.#receiver;
      this.destroy();
      receiver?.onEnd(null, answer.rawTrailers);
    });
  }

  #failWith(error: unknown): void {
    this.#fail(transferFailure(error, this.#stage(), false));
  }

  #fail(failure: Failure): void {
    const receiver = this.#receiver;
    if (!receiver) return;
    this.destroy();
    receiver.onFailure(failure);
  }

  #stage(): Stage {
    if (!this.#request) return 'connecting';
    return this.#socket!.bytesRead > this.#readBefore ? 'answering' : 'sent';
  }
}
