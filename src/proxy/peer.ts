import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { End, Ends } from '../http/proxy-protocol.js';
import type { IssuedCookie } from '../routing/issued-cookie.js';
import { tcpUnder } from '../system/sockets.js';
import { plainAddress, type Trust } from './trust.js';

/** What each PROXY header said, by its TCP socket. Null if it named no client. */
const relayed = new WeakMap<Socket, Ends | null>();

export function noteRelayed(socket: Socket, ends: Ends | undefined): void {
  relayed.set(socket, ends ?? null);
}

/** The other end of a client's connection, which may lie beyond a balancer that relays it. */
export class Peer {
  readonly address: string;
  readonly scheme: 'http' | 'https';
  /** The upstream that it last began an NTLM or Negotiate handshake with. */
  signedInAt: string | undefined;
  /** The cookie that it was given then. It may keep none, and must not be sent elsewhere for that. */
  issued: IssuedCookie | undefined;
  readonly #socket: Socket;
  readonly #relayed: Ends | null | undefined;
  #subject: string | undefined;
  #closeListeners: (() => void)[] | undefined;
  #judgedBy: Trust | undefined;
  #trusted = false;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.#relayed = relayed.get(tcpUnder(socket));
    this.address = plainAddress(this.#relayed?.source.address ?? socket.remoteAddress ?? 'unknown');
    this.scheme = 'encrypted' in socket ? 'https' : 'http';
  }

  /** For a PROXY header to an upstream. Undefined if the socket has no address. */
  get ends(): Ends | undefined {
    const { address } = this;
    if (address === 'unknown') return undefined;
    const { source, destination } = this.#relayed ?? endsOf(this.#socket);
    return { source: { address, port: source.port }, destination: plainEnd(destination) };
  }

  /** That of its verified certificate, as one line of ASCII. Empty if it showed none. */
  get subject(): string {
    const socket = this.#socket;
    return (this.#subject ??=
      socket instanceof TLSSocket && socket.authorized
        ? asOneLine(socket.getPeerX509Certificate()?.subject ?? '')
        : '');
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
      // A balancer that names no client may yet be relaying one, who would write these fields.
      this.#trusted = this.#relayed !== null && trust.includes(this.address);
    }
    return this.#trusted;
  }
}

/** A socket that has closed no longer knows its own address. */
function endsOf(socket: Socket): Ends {
  return {
    source: { address: socket.remoteAddress ?? '0.0.0.0', port: socket.remotePort ?? 0 },
    destination: { address: socket.localAddress ?? '0.0.0.0', port: socket.localPort ?? 0 },
  };
}

function plainEnd({ address, port }: End): End {
  return { address: plainAddress(address), port };
}

/** RFC 2253 §2. Node gives a line to each name, first to last, and has escaped all that is ASCII. */
function asOneLine(subject: string): string {
  return subject
    .split('\n')
    .map((name) => name.split(' + ').reverse().join('+'))
    .reverse()
    .join(',')
    .replace(/[^ -~]+/g, (text) =>
      Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '\\$&'),
    );
}
