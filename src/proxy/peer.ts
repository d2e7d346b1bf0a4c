import type { Socket } from 'node:net';
import { plainAddress, type Trust } from './trust.js';

/** The other end of a client's connection. */
export class Peer {
  readonly address: string;
  readonly scheme: 'http' | 'https';
  #judgedBy: Trust | undefined;
  #trusted = false;

  constructor(socket: Socket) {
    this.address = plainAddress(socket.remoteAddress ?? 'unknown');
    this.scheme = 'encrypted' in socket ? 'https' : 'http';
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
