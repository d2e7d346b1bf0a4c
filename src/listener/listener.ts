import {
  createServer,
  type IncomingMessage,
  type Server,
  type ServerOptions,
  type ServerResponse,
} from 'node:http';
import type { Http2Server } from 'node:http2';
import { createServer as createSecureServer, Server as SecureServer } from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';
import type { Config } from '../config/schema.js';
import { descriptorsForTraffic } from '../system/descriptors.js';
import { TOO_MANY_CONNECTIONS } from '../proxy/warnings.js';
import type { Context } from '../proxy/context.js';
import { Http1Connection } from './http1-connection.js';
import { Http1Request } from './http1-request.js';
import { createHttp2Server, Http2Connection } from './http2-connection.js';

/** Where clients connect. A request's path starts here, and goes on in its connection's class. */
export class Listener {
  readonly #context: Context;
  readonly #server: Server;
  /** Every TCP socket, those still in a TLS handshake included. */
  readonly #sockets = new Set<Socket>();
  readonly #http1 = new Map<Duplex, Http1Connection>();
  readonly #http2 = new Set<Http2Connection>();
  #http2Server: Http2Server | undefined;
  #config: Config | undefined;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(context: Context) {
    const { tls, limits, timeouts } = context.config;
    const options: ServerOptions = {
      IncomingMessage: Http1Request,
      maxHeaderSize: limits.headerSize,
      requireHostHeader: false,
      insecureHTTPParser: false,
      // It would end a long upload that is going well. An Exchange times inactivity instead.
      requestTimeout: 0,
      keepAliveTimeout: 0,
      connectionsCheckingInterval: Math.ceil(Math.min(1000, timeouts.clientHeaders / 4)),
    };
    this.#context = context;
    this.#server = tls ? this.#secureServer(options) : createServer(options);
    this.#server.maxHeadersCount = 0; // Or Node drops those past its limit in silence.
    this.reconfigure();

    const serve = (request: IncomingMessage, response: ServerResponse): void =>
      this.#http1.get(request.socket)?.onRequest(request, response);
    const upgrade = (request: IncomingMessage, socket: Duplex, early: Buffer): void =>
      this.#http1.get(socket)?.onUpgrade(request, early);
    this.#server
      .on('connection', (socket: Socket) => this.#admit(socket) && !tls && this.#serveHttp1(socket))
      .on('request', serve)
      // Or Node answers an Expect field itself, before the request has been judged.
      .on('checkContinue', serve)
      .on('checkExpectation', serve)
      .on('upgrade', upgrade)
      .on('connect', upgrade)
      .on('clientError', (error, socket) => {
        const connection = this.#http1.get(socket);
        if (connection) connection.onError(error);
        else socket.destroy();
      });
  }

  standBy(): void {
    this.#server.emit('listening'); // Only then does Node time slow heads.
  }

  /** Serves a connection that has been accepted elsewhere, as if this server had. */
  take(socket: Socket): void {
    socket.allowHalfOpen = !(this.#server instanceof SecureServer);
    this.#server.emit('connection', socket);
  }

  /** Takes up the context's config, for connections that come from now on. */
  reconfigure(): void {
    const { config } = this.#context;
    if (config === this.#config) return;
    this.#config = config;
    this.#server.headersTimeout = config.timeouts.clientHeaders;
    clearInterval(this.#sweeper);
    this.#sweeper = setInterval(
      () => {
        const now = performance.now();
        for (const connection of this.#http1.values()) connection.closeIfIdle(now);
      },
      Math.min(500, Math.max(50, config.timeouts.keepAlive / 4)),
    ).unref();
    if (config.tls && this.#server instanceof SecureServer) {
      this.#server.setSecureContext({ cert: config.tls.cert.pem, key: config.tls.key.pem });
      this.#http2Server = createHttp2Server(config);
    }
  }

  /** Lets requests finish for up to `timeouts.shutdown`. */
  async close(lastCall: number): Promise<void> {
    const start = performance.now();
    for (const connection of this.#http1.values()) connection.closing = true;
    for (let waited = 0; this.#sockets.size > 0; waited = performance.now() - start) {
      if (waited >= this.#context.config.timeouts.shutdown) break;
      if (waited >= lastCall) {
        for (const connection of [...this.#http1.values(), ...this.#http2]) connection.close();
        if (this.#http1.size + this.#http2.size === 0) break;
      }
      await sleep(20);
    }
    this.#context.cuttingOff = true;
    for (const connection of this.#http1.values()) connection.destroy();
    for (const socket of this.#sockets) socket.destroy();
    this.#server.close();
    clearInterval(this.#sweeper);
  }

  #admit(socket: Socket): boolean {
    const { config, workers } = this.#context;
    if (this.#sockets.size >= config.limits.connections / workers) {
      this.#context.ownCounts.turnedAway++;
      this.#context.notices.warn(TOO_MANY_CONNECTIONS);
      socket.destroy();
      return false;
    }
    if (this.#sockets.size > descriptorsForTraffic() / 4) this.#context.checkDescriptors();
    this.#context.intake.noteConnection();
    this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket)));
    return true;
  }

  #serveHttp1(socket: Socket): void {
    this.#http1.set(socket, new Http1Connection(socket, this.#context));
    socket.on('close', () => this.#http1.delete(socket));
  }

  /** Chooses by ALPN itself, since the HTTP/1 fallback of Node's HTTP/2 server lacks timeouts. */
  #secureServer(options: ServerOptions): Server {
    const server = createSecureServer({
      ...options,
      ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
      handshakeTimeout: this.#context.config.timeouts.clientHeaders,
    });
    const [parseHttp1] = server.listeners('secureConnection') as ((socket: TLSSocket) => void)[];
    return server
      .removeAllListeners('secureConnection')
      .on('secureConnection', (socket: TLSSocket) => {
        if (socket.alpnProtocol === 'h2') {
          const connection = new Http2Connection(socket, this.#http2Server!, this.#context);
          this.#http2.add(connection);
          socket.on('close', () => this.#http2.delete(connection));
        } else {
          this.#serveHttp1(socket);
          parseHttp1!.call(server, socket);
        }
      });
  }
}
