import type { Socket } from 'node:net';
import { ignore } from '../errors.js';
import { Outbox } from '../http/outbox.js';
import type { Head } from '../http/parser.js';
import { type Answer, ANSWERS } from '../proxy/answers.js';
import type { Context } from '../proxy/context.js';
import { Exchange } from '../proxy/exchange.js';
import { Peer } from '../proxy/peer.js';
import { type Body, LINGER_MS } from '../proxy/reply.js';
import { Tunnel } from '../proxy/tunnel.js';
import { tcpUnder } from '../system/sockets.js';
import { Http1Reply } from './http1-reply.js';
import { type Arrival, Http1Requests } from './http1-requests.js';

const MAX_PIPELINED = 1000;
/** After a refusal, a client that is still sending gets this long to see it. */
const REFUSAL_LINGER_MS = 1000;

/** A client's HTTP/1 connection. Its requests take turns, as only safe ones may overlap (RFC 9112 §9.3.2). */
export class Http1Connection {
  readonly socket: Socket;
  /** The proxy is stopping, so the next answer is this connection's last. */
  closing = false;
  readonly #context: Context;
  readonly #peer: Peer;
  readonly #outbox: Outbox;
  readonly #requests: Http1Requests;
  readonly #onPreface: (connection: Http1Connection) => void;
  #current:
    { readonly head: Head; readonly reply: Http1Reply; readonly exchange: Exchange } | undefined;
  #advancing = false;
  #used = false;
  /** Its last answer has been written, and it only waits for the client to stop sending. */
  #ending = false;
  /** Since when it has had no request under way, and since when one has been on its way. */
  #idleSince: number | undefined;
  #headSince: number | undefined;

  /** `onPreface` takes the socket over, unread, if its client turns out to speak HTTP/2. */
  constructor(socket: Socket, context: Context, onPreface: (connection: Http1Connection) => void) {
    this.#onPreface = onPreface;
    this.socket = socket;
    this.#context = context;
    this.#peer = new Peer(socket);
    this.#outbox = new Outbox(socket);
    this.#requests = new Http1Requests(
      socket,
      context.config.limits.headerSize,
      () => this.advance(),
      (refusal) => this.#refuseBody(refusal),
    );
    socket.on('data', this.#onData).on('drain', this.#onDrain).on('end', this.#onEnd);
    socket.on('error', ignore).on('close', this.#onClose);
  }

  get body(): Body {
    return this.#requests;
  }

  get keepAliveLines(): string {
    return this.#context.keepAliveLines;
  }

  isReadingBodyOf(head: Head): boolean {
    return this.#requests.bodyOf === head;
  }

  /** Takes every step that can be taken: ends the request that has its answer, and starts the next. */
  advance(): void {
    if (this.#advancing) return;
    this.#advancing = true;
    while (this.#step());
    this.#advancing = false;
  }

  /** Called every so often, since a timer for each request would cost more than its parsing. */
  checkTimeouts(now: number): void {
    if (this.#current) return;
    const { keepAlive, clientHeaders, idle } = this.#context.config.timeouts;
    const { bodyOf, hasBegun } = this.#requests;
    const waited = now - (this.#idleSince ??= now);
    if (bodyOf || (this.#ending && this.socket.writableLength > 0)) {
      if (waited >= Math.min(LINGER_MS, idle)) this.socket.destroy();
    } else if (this.#ending) {
      if (waited >= REFUSAL_LINGER_MS) this.socket.destroy();
    } else if (hasBegun) {
      if (now - (this.#headSince ??= now) < clientHeaders) return;
      this.#requests.refuse(ANSWERS.slowRequest);
      this.advance();
    } else if (waited >= (this.#used ? keepAlive : clientHeaders)) this.socket.destroy();
  }

  /** Closes it now if it is idle or a tunnel, or else after the request that is under way. */
  close(): void {
    this.closing = true;
    const exchange = this.#current?.exchange;
    if (exchange instanceof Tunnel && exchange.isJoined) exchange.destroy();
    else if (!exchange && (this.#ending || !this.#requests.hasBegun)) this.#closeOnceSent();
  }

  /** Ends it now, so that no answer under way can pass for complete. */
  destroy(): void {
    if (this.#current) this.#current.reply.abort();
    else this.breakOff(false);
  }

  breakOff(reset: boolean): void {
    const { socket } = this;
    this.#outbox.flush();
    const tcp = tcpUnder(socket); // Node resets no other kind.
    if (reset && !tcp.destroyed && !('encrypted' in tcp)) tcp.resetAndDestroy();
    socket.destroy();
  }

  release(): void {
    const { socket } = this;
    this.#outbox.flush();
    socket.off('data', this.#onData).off('drain', this.#onDrain).off('end', this.#onEnd);
    const early = this.#requests.stop();
    socket.pause().unshift(early);
  }

  /** False once there is nothing to do until a socket has news. */
  #step(): boolean {
    const requests = this.#requests;
    const current = this.#current;
    if (this.socket.destroyed) return false;
    if (current) {
      requests.readHeads();
      if (requests.waiting.length > MAX_PIPELINED) this.socket.destroy();
      if (!current.reply.ended) return false;
      if (requests.bodyOf === current.head) requests.discardBody();
      if (this.#outbox.full) return false;
      this.#current = undefined;
      current.reply.listener.onClientClose();
      if (current.reply.last) this.#end(current.head);
      return true;
    }
    const arrival = this.#ending ? undefined : requests.next();
    // RFC 9113 §3.3: only as its first bytes, and under TLS only by ALPN.
    if (arrival?.http2 && !this.#used && this.#peer.scheme === 'http') {
      this.release();
      this.socket.off('close', this.#onClose).unshift(arrival.http2);
      this.#onPreface(this);
    } else if (arrival) this.#serve(arrival);
    else if (this.#ending && !requests.bodyOf && requests.endedCleanly) this.#closeOnceSent();
    return arrival !== undefined;
  }

  #serve({ head, refusal, upgrade }: Arrival): void {
    const { method, subject: target, version, fields } = head;
    const reply = new Http1Reply(this, this.#outbox, head);
    const exchange = upgrade
      ? new Tunnel(this.#context, reply, upgrade)
      : new Exchange(this.#context, reply);
    this.#current = { head, reply, exchange };
    this.#idleSince = this.#headSince = undefined;
    this.#used = true;
    const known = version.startsWith('1.') ? version : 'unknown';
    exchange.start({ method, target, version: known, fields, peer: this.#peer }, refusal);
  }

  #refuseBody(refusal: Answer): void {
    const current = this.#current;
    if (!current || current.reply.ended) this.#end(undefined);
    else current.exchange.refuse(refusal);
  }

  /**
   * To close a socket with unread data resets it, which can wipe the answer from the client's buffer
   * (RFC 9112 §9.6). So unless the client has said that it is done, only our side is closed at first.
   */
  #end(last: Head | undefined): void {
    this.#ending = true;
    if (this.#requests.bodyOf !== last) this.#requests.stop();
    this.#outbox.flush();
    if (this.#requests.bodyOf || !this.#requests.endedCleanly) this.socket.end();
  }

  #closeOnceSent(): void {
    this.#outbox.flush();
    // With nothing left to write, a close sends the same FIN, and saves a system call and a turn.
    if (this.socket.writableLength === 0 && this.#peer.scheme === 'http') this.socket.destroy();
    else this.socket.destroySoon();
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#requests.add(chunk);
    this.advance();
  };

  readonly #onDrain = (): void => {
    this.#current?.reply.listener.onClientDrain();
    this.advance();
  };

  /** A client that half-closes has left, though it may still have an answer that is complete. */
  readonly #onEnd = (): void => {
    if (this.#current?.reply.ended === false) this.destroy();
    else this.#closeOnceSent();
  };

  readonly #onClose = (): void => {
    this.#requests.stop();
    this.#current?.reply.listener.onClientClose();
    this.#current = undefined;
  };
}
