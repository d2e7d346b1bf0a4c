import type { Socket } from 'node:net';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import type { Config } from '../config/schema.js';

/** Shakes hands with clients, by one config. It never listens, and is handed its sockets. */
export class TlsTerminator {
  readonly #server: Server;

  constructor(
    tls: NonNullable<Config['tls']>,
    handshakeTimeout: number,
    onSecure: (socket: TLSSocket) => void,
  ) {
    this.#server = createServer(
      {
        cert: tls.cert.pem,
        key: tls.key.pem,
        ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
        handshakeTimeout,
      },
      onSecure,
    ).on('tlsClientError', (_, socket) => socket.destroy());
  }

  take(socket: Socket): void {
    this.#server.emit('connection', socket);
  }
}
