import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { type Fields, pairsOf } from '../http/fields.js';
import {
  BadAnswer,
  checkCoding,
  checkStatus,
  type Failure,
  transferFailure,
} from '../upstream/failure.js';
import { type Answer, serializeHead } from './answers.js';
import type { Context } from './context.js';
import { lengthOf, withoutTrailer } from '../http/field-rules.js';
import { relayWebSocket } from './http-proxy.js';
import { breakOff, safeReason } from '../listener/http1-reply.js';
import { Transit } from './transit.js';
import { maxAnswerHead, type Upstream } from './upstream.js';

const MAX_EARLY = 64 * 1024;

/** Carries one WebSocket: its handshake like any request, and then its bytes through http-proxy. */
export class Tunnel extends Transit {
  readonly #client: Socket;
  /** The socket of the attempt under way, or of the open tunnel. */
  #socket: Socket | undefined;
  #openAt: Upstream | undefined;
  /** The connection may have carried requests before this one. */
  readonly #bytesBefore: { read: number; written: number };
  #heard = { bytes: -1, at: 0 };
  #early: Buffer = Buffer.alloc(0);

  constructor(context: Context, client: Socket) {
    super(context);
    this.#client = client;
    this.#bytesBefore = {
      read: client.bytesRead - client.readableLength,
      written: client.bytesWritten,
    };
    client.on('close', () => this.#close()).on('data', this.#keepEarly);
    // Node leaves an upgraded socket half open, which before the answer means the client has left.
    client.on('end', () => this.status === 0 && client.destroy());
  }

  /** What a client sends before the 101 has to be read, or its leaving would go unseen. */
  readonly #keepEarly = (chunk: Buffer): void => {
    if (this.status !== 0) return;
    this.#early = Buffer.concat([this.#early, chunk]);
    if (this.#early.length > MAX_EARLY) this.#client.pause();
  };

  protected prepare(): void {
    this.route();
  }

  protected readonly replayable = true;

  /** Connects first, so that a refusal can fail over before http-proxy is involved. */
  protected send(upstream: Upstream, host: string, fields: Fields): void {
    const all = ['Host', host, ...fields];
    this.deadline = Infinity;
    this.#socket = upstream.connections.of(this.request.peer).takeSignedIn();
    if (this.#socket) return this.#shakeHands(this.#socket, upstream, all);
    const socket = upstream.dialer.dial(this.context.config.timeouts.connect, (failure) =>
      failure ? this.#fail(failure) : this.#shakeHands(socket, upstream, all),
    );
    this.#socket = socket;
  }

  #shakeHands(socket: Socket, upstream: Upstream, fields: Fields): void {
    const readBefore = socket.bytesRead;
    this.onConnected();
    this.allow(this.context.config.timeouts.response);
    relayWebSocket(this.#client, socket, (handshake) => {
      this.#address(handshake, fields);
      handshake.on('upgrade', (answer) => this.#open(answer, socket, upstream));
      let declined: IncomingMessage | undefined;
      handshake.on('response', (answer) => this.#decline((declined = answer)));
      handshake.on('error', (error) => {
        if (socket !== this.#socket || declined?.complete) return;
        this.#fail(
          transferFailure(error, socket.bytesRead > readBefore ? 'answering' : 'sent', false),
        );
      });
    });
  }

  #address(handshake: ClientRequest, fields: Fields): void {
    Object.assign(handshake, {
      path: this.request.target,
      maxHeaderSize: maxAnswerHead(this.context.config),
    });
    handshake.removeHeader('host');
    for (const [name, value] of pairsOf(withoutTrailer(fields)))
      handshake.appendHeader(name, value);
    handshake.setHeader('Connection', 'Upgrade').setHeader('Upgrade', 'websocket');
  }

  #open(answer: IncomingMessage, socket: Socket, upstream: Upstream): void {
    // Any other protocol would carry requests past every rule of the proxy's.
    if (answer.headers.upgrade?.toLowerCase() !== 'websocket') {
      return this.#reject(new BadAnswer('it switched to another protocol'));
    }
    this.#client.off('data', this.#keepEarly).pause().unshift(this.#early);
    this.#early = Buffer.alloc(0);
    this.#relay(answer, 'Connection', 'Upgrade', 'Upgrade', answer.headers.upgrade);
    this.endAttempt();
    this.count();
    this.#openAt = upstream;
    upstream.tunnels.add(this);
    upstream.counts.tunnels++;

    socket.on('error', () => this.noteError('connection_terminated'));
    // http-proxy's own `close` event misses resets, and it leaves either socket open after one.
    socket.on('close', (broken) => (broken ? this.destroy() : this.#client.destroySoon()));
    this.#closeIfSilent();
    if (!upstream.takesTunnels) process.nextTick(() => this.#client.destroySoon());
  }

  /** The upstream gave a plain answer. http-proxy takes its chunking off, so a close must end it. */
  #decline(answer: IncomingMessage): void {
    try {
      checkStatus(answer.statusCode!);
      checkCoding(answer.headers['transfer-encoding'] ?? 'identity');
    } catch (error) {
      return this.#reject(error);
    }
    const framed = lengthOf(this.#relay(answer, 'Connection', 'close')) !== undefined;
    answer.httpVersion = '1.1';
    answer.statusMessage = safeReason(answer.statusMessage ?? '');
    this.#client.setTimeout(this.context.config.timeouts.idle, () => this.destroy());
    answer.on('end', () => {
      this.endAttempt();
      this.#client.destroySoon();
    });
    answer.on('error', () => breakOff(this.#client, !framed));
  }

  /** Answers 502 and ends the client's socket, before http-proxy can write the upstream's answer. */
  #reject(error: unknown): void {
    this.#fail(transferFailure(error, 'answering', false));
    this.#client.destroySoon();
  }

  /** Puts the fields that the client should get where http-proxy will take them from. */
  #relay(answer: IncomingMessage, ...connection: Fields): Fields {
    this.status = answer.statusCode!;
    this.deadline = Infinity;
    const held = this.holdFor(answer.rawHeaders);
    if (held) {
      this.#client.cork();
      void held.then(() => this.#client.uncork());
    }
    const fields = this.relayed(this.status, answer.rawHeaders);
    const headers = new Map<string, string[]>();
    for (const [name, value] of pairsOf([...connection, ...fields])) {
      headers.set(name, [...(headers.get(name) ?? []), value]);
    }
    answer.headers = Object.fromEntries(headers);
    return fields;
  }

  /** Looks in now and then, where a socket's own timeout would be reset by every message. */
  #closeIfSilent(): void {
    const { tunnel } = this.context.config.timeouts;
    const bytes = this.#client.bytesRead + (this.#socket?.bytesRead ?? 0);
    if (bytes !== this.#heard.bytes) this.#heard = { bytes, at: performance.now() };
    if (performance.now() - this.#heard.at >= tunnel) this.destroy('connection_read_timeout');
    this.allow(Math.min(tunnel / 10, 10_000));
  }

  protected overdue(): void {
    if (this.#openAt) this.#closeIfSilent();
    else this.timeOut('no answer to the handshake');
  }

  protected timeOut(cause: string): void {
    this.#fail({ type: 'http_response_timeout', stage: 'sent', reused: false, cause });
  }

  #fail(failure: Failure): void {
    this.#socket?.destroy();
    this.#socket = undefined;
    if (this.status !== 0) breakOff(this.#client, true);
    if (!this.finished) this.failed(failure);
  }

  protected respond({ status, reason, fields, body }: Answer): void {
    this.deadline = Infinity;
    this.#client.write(serializeHead(status, reason, [...fields, 'Connection', 'close']), 'latin1');
    this.#client.setTimeout(this.context.config.timeouts.idle, () => this.destroy());
    this.#client.resume().end(body, () => this.#client.destroy());
  }

  destroy(why = 'closed_by_proxy'): void {
    this.noteError(why);
    this.#client.destroy();
    this.#socket?.destroy();
  }

  #close(): void {
    const socket = this.#socket;
    this.#socket = undefined;
    if (this.#openAt?.tunnels.delete(this)) this.#openAt.counts.tunnels--;
    // After a clean close, what the client sent last may still be on its way up.
    const { idle } = this.context.config.timeouts;
    if (this.#openAt && this.#client.readableEnded)
      socket?.setTimeout(idle, () => socket.destroy()).destroySoon();
    else socket?.destroy();
    this.finish(
      this.#client.bytesRead - this.#bytesBefore.read,
      this.#client.bytesWritten - this.#bytesBefore.written,
    );
  }
}
