import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { IssuedCookie } from '../routing/issued-cookie.js';
import { plainAddress, type Trust } from './trust.js';

/** The other end of a client's connection. */
export class Peer {
  readonly address: string;
  readonly scheme: 'http' | 'https';
  /** The upstream that it last began an NTLM or Negotiate handshake with. */
  signedInAt: string | undefined;
  /** The cookie that it was given then. It may keep none, and must not be sent elsewhere for that. */
  issued: IssuedCookie | undefined;
  readonly #socket: Socket;
  #closeListeners: (() => void)[] | undefined;
  #judgedBy: Trust | undefined;
  #trusted = false;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.address = plainAddress(socket.remoteAddress ?? 'unknown');
    this.scheme = 'encrypted' in socket ? 'https' : 'http';
  }

  /** Whom its verified certificate names. */
  get subject(): string {
    const socket = this.#socket as TLSSocket;
    return (socket.authorized && socket.getPeerX509Certificate()?.subject) || '';
  }

  onClose(listener: () => void): void {
    if (this.#socket.closed) return listener();
    if (!this.#closeListeners) {
      const listeners = (this.#closeListeners = [] as (() => void)[]);
      this.#socket.once('close', () => listeners.forEach((call) => call()));
    }
    this.#closeListeners.push(listener);
  }

  /** Worked out once for a connection, and again after a reload. */
  isTrustedBy(trust: Trust): boolean {
    if (trust !== this.#judgedBy) {
      this.#judgedBy = trust;
      this.#trusted = trust.includes(this.address);
    }
    return this.#trusted;
  }
}
