import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { codeOf, ignore } from '../errors.js';
import { countRequest } from '../telemetry/counts.js';
import { type Answer, ANSWERS, serializeHead } from '../proxy/answers.js';
import type { Context } from '../proxy/context.js';
import { Exchange } from '../proxy/exchange.js';
import { Http1Reply } from './http1-reply.js';
import { Peer } from '../proxy/peer.js';
import { LINGER_MS } from '../proxy/reply.js';
import type { Received } from '../proxy/request.js';
import { Tunnel } from '../proxy/tunnel.js';

const MAX_PIPELINED = 1000;

const PARSER_ANSWERS: Readonly<Record<string, Answer>> = {
  HPE_HEADER_OVERFLOW: ANSWERS.headTooLarge,
  HPE_CHUNK_EXTENSIONS_OVERFLOW: ANSWERS.bodyTooLarge,
  HPE_INVALID_CONTENT_LENGTH: ANSWERS.badFraming,
  HPE_UNEXPECTED_CONTENT_LENGTH: ANSWERS.badFraming,
  HPE_INVALID_TRANSFER_ENCODING: ANSWERS.badFraming,
  ERR_HTTP_REQUEST_TIMEOUT: ANSWERS.slowRequest,
};

/**
 * A client's HTTP/1 connection. Node announces pipelined requests as it parses them; here they take
 * turns, since only safe ones may overlap (RFC 9112 §9.3.2) and Node tells a waiting one nothing
 * when its client leaves.
 */
export class Http1Connection {
  readonly socket: Socket;
  /** The proxy is stopping, so the next answer is this connection's last. */
  closing = false;
  readonly #context: Context;
  readonly #peer: Peer;
  readonly #waiting: (() => void)[] = [];
  #current: { request: IncomingMessage; reply: Http1Reply; exchange: Exchange } | undefined;
  #tunnel: Tunnel | undefined;
  #newest: IncomingMessage | undefined;
  #malformed = false;
  #idle: { since: number; bytesRead: number } | undefined;
  #used = false;

  constructor(socket: Socket, context: Context) {
    this.socket = socket;
    this.#context = context;
    this.#peer = new Peer(socket);
  }

  onRequest(request: IncomingMessage, response: ServerResponse): void {
    this.#newest = request;
    if (this.#current) this.#wait(() => this.#serve(request, response));
    else this.#serve(request, response);
  }

  /** Node has let go of the socket. CONNECT comes here too, and is refused like any bad head. */
  onUpgrade(request: IncomingMessage, early: Buffer): void {
    this.socket.on('error', ignore).on('drain', () => this.#current?.reply.drained());
    if (early.length > 0) this.socket.unshift(early);
    this.#inTurn(() => {
      this.#tunnel = new Tunnel(this.#context, this.socket);
      this.#tunnel.start(this.#received(request));
    });
  }

  /** The socket failed, or Node's parser refused what came, or a head was too slow. */
  onError(error: Error): void {
    const code = codeOf(error) ?? '';
    const answer =
      PARSER_ANSWERS[code] ?? (code.startsWith('HPE_') ? ANSWERS.malformed : undefined);
    if (!answer || code === 'HPE_INVALID_EOF_STATE') return void this.socket.destroy();
    if (this.#malformed) return; // The parser says so again for each later packet.
    this.#malformed = true;

    const broken = this.#newest?.complete === false ? this.#newest : undefined;
    if (!broken) this.#inTurn(() => this.#refuse(answer));
    else if (broken === this.#current?.request) this.#current.exchange.refuse(answer);
    else if (this.#waiting.length > 0) this.#waiting.splice(-1, 1, () => this.#refuse(answer));
    else this.socket.end();
  }

  get keepAliveHint(): string {
    return `timeout=${Math.floor(this.#context.config.timeouts.keepAlive / 1000)}`;
  }

  /**
   * Called every so often, in place of Node's keep-alive timer, which costs a timer a request and
   * which a client can hold off for ever with blank lines.
   */
  closeIfIdle(now: number): void {
    if (this.#current || this.#tunnel) return;
    const { bytesRead } = this.socket;
    const { keepAlive, clientHeaders } = this.#context.config.timeouts;
    this.#idle ??= { since: now, bytesRead };
    // Where a head may be on its way, Node's own timer comes first and answers 408.
    const silent = this.#used && bytesRead === this.#idle.bytesRead;
    if (now - this.#idle.since >= keepAlive + (silent ? 0 : 2 * clientHeaders))
      this.socket.destroy();
  }

  /** Closes it now if it is idle or a tunnel, or else after the answer that is under way. */
  close(): void {
    this.closing = true;
    if (this.#tunnel) this.#tunnel.destroy();
    else if (!this.#current) this.socket.destroySoon();
  }

  /** Ends it now, so that no answer under way can pass for complete. */
  destroy(): void {
    this.#current?.reply.abort();
    this.socket.destroy();
  }

  /**
   * The answer is ending while this request may still be arriving. To close a socket with unread
   * data resets it, which can wipe the answer from the client's buffer (RFC 9112 §9.6).
   */
  lingerOn(request: IncomingMessage): void {
    const { socket } = this;
    socket.destroySoon = () => socket.end(); // What Node calls after a connection's last answer.
    const cancel = this.#destroyLater();
    request.resume().once('end', () => {
      Reflect.deleteProperty(socket, 'destroySoon');
      cancel();
      if (socket.writableEnded) socket.destroySoon();
    });
  }

  #serve(request: IncomingMessage, response: ServerResponse): void {
    if (!this.socket.writable) return;
    const reply = new Http1Reply(request, response, this);
    const exchange = new Exchange(this.#context, reply);
    this.#current = { request, reply, exchange };
    this.#idle = undefined;
    this.#used = true;
    response.on('close', this.#served);
    exchange.start(this.#received(request));
  }

  readonly #served = (): void => {
    const { request, reply } = this.#current!;
    this.#current = undefined;
    if (request === this.#newest && request.complete) this.#newest = undefined;
    reply.closed();
    const next = this.#waiting.shift();
    if (next && this.socket.writable) next();
    else if (this.closing) this.socket.destroySoon();
  };

  #inTurn(step: () => void): void {
    if (this.#current) this.#wait(step);
    else if (this.socket.writable) step();
  }

  #wait(step: () => void): void {
    if (this.#waiting.push(step) > MAX_PIPELINED) this.socket.destroy();
  }

  #refuse({ status, reason, fields, body }: Answer): void {
    // A connection that never began a request is not owed an answer.
    if (this.socket.bytesRead === 0) return void this.socket.destroy();
    countRequest(this.#context.ownCounts, status, 0);
    this.socket.write(serializeHead(status, reason, [...fields, 'Connection', 'close']), 'latin1');
    this.socket.end(body);
    this.#destroyLater(1000);
  }

  #destroyLater(limit = LINGER_MS): () => void {
    const wait = Math.min(limit, this.#context.config.timeouts.idle);
    const timer = setTimeout(() => this.socket.destroy(), wait).unref();
    const cancel = (): void => {
      clearTimeout(timer);
      this.socket.off('close', cancel);
    };
    this.socket.on('close', cancel);
    return cancel;
  }

  #received({ method, url, httpVersionMajor, httpVersion, rawHeaders }: IncomingMessage): Received {
    const version = httpVersionMajor === 1 ? httpVersion : 'unknown';
    return { method: method!, target: url!, version, fields: rawHeaders, peer: this.#peer };
  }
}
