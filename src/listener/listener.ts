import type { Http2Server } from 'node:http2';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/schema.js';
import { trustsFewer } from '../config/tls.js';
import { ignore } from '../errors.js';
import type { Context } from '../proxy/context.js';
import { TOO_MANY_CONNECTIONS } from '../proxy/warnings.js';
import { descriptorsForTraffic } from '../system/descriptors.js';
import { Http1Connection } from './http1-connection.js';
import { createHttp2Server, Http2Connection } from './http2-connection.js';
import { checkProxyHeader } from './proxy-header.js';
import { TlsTerminator } from './tls-terminator.js';

/** Takes clients' sockets. A request's path starts here, and goes on in its connection's class. */
export class Listener {
  readonly #context: Context;
  /** Every TCP socket, those still in a PROXY header or a TLS handshake included. */
  readonly #sockets = new Set<Socket>();
  readonly #http1 = new Set<Http1Connection>();
  readonly #http2 = new Set<Http2Connection>();
  #tls: TlsTerminator | undefined;
  #http2Server: Http2Server | undefined;
  #config: Config | undefined;
  #sweeper: NodeJS.Timeout | undefined;
  #closing = false;

  constructor(context: Context) {
    this.#context = context;
    this.reconfigure();
  }

  take(socket: Socket, plain: boolean): void {
    if (!this.#admit(socket.on('error', ignore))) return void socket.destroy();
    if (!this.#context.config.proxyProtocol) return this.#open(socket, plain);
    checkProxyHeader(socket, this.#context, () => this.#open(socket, plain));
  }

  /** Takes up the context's config, for connections that come from now on. */
  reconfigure(): void {
    const { config } = this.#context;
    if (config === this.#config) return;
    // Clients whose authority may have been dropped must shake hands again.
    if (this.#config && trustsFewer(this.#config.tls, config.tls))
      for (const connection of [...this.#http1, ...this.#http2]) connection.close();
    this.#config = config;
    const { keepAlive, clientHeaders } = config.timeouts;
    clearInterval(this.#sweeper);
    this.#sweeper = setInterval(
      // After I/O, so that a pause of this process does not time out a request that is waiting.
      () => setImmediate(() => this.#sweep()),
      Math.min(500, Math.max(50, Math.min(keepAlive, clientHeaders) / 4)),
    ).unref();
    this.#http2Server = createHttp2Server(config);
    if (!config.tls) return;
    this.#tls = new TlsTerminator(config.tls, this.#context, (socket) =>
      socket.alpnProtocol === 'h2' ? this.#serveHttp2(socket) : this.#serveHttp1(socket),
    );
  }

  /** Lets requests finish for up to `timeouts.shutdown`. */
  async close(lastCall: number): Promise<void> {
    const start = performance.now();
    this.#closing = true;
    for (const connection of this.#http1) connection.closing = true;
    for (let waited = 0; this.#sockets.size > 0; waited = performance.now() - start) {
      if (waited >= this.#context.config.timeouts.shutdown) break;
      if (waited >= lastCall) {
        for (const connection of [...this.#http1, ...this.#http2]) connection.close();
        if (this.#http1.size + this.#http2.size === 0) break;
      }
      await sleep(20);
    }
    this.#context.cuttingOff = true;
    for (const connection of this.#http1) connection.destroy();
    for (const socket of this.#sockets) socket.destroy();
    clearInterval(this.#sweeper);
  }

  #admit(socket: Socket): boolean {
    const context = this.#context;
    if (this.#sockets.size >= context.config.limits.connections / context.workers) {
      context.ownCounts.turnedAway++;
      context.notices.warn(TOO_MANY_CONNECTIONS);
      return false;
    }
    if (this.#sockets.size > descriptorsForTraffic() / 4) context.checkDescriptors();
    context.intake.noteConnection();
    this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket)));
    return true;
  }

  #open(socket: Socket, plain: boolean): void {
    const tls = plain ? undefined : this.#tls;
    socket.allowHalfOpen = !tls;
    if (tls) tls.take(socket);
    else this.#serveHttp1(socket.resume());
  }

  #serveHttp1(socket: Socket): void {
    const connection = new Http1Connection(socket, this.#context, this.#onPreface);
    connection.closing = this.#closing;
    this.#http1.add(connection);
    socket.on('close', () => this.#http1.delete(connection));
  }

  readonly #onPreface = (connection: Http1Connection): void => {
    this.#http1.delete(connection);
    connection.socket.allowHalfOpen = false;
    this.#serveHttp2(connection.socket);
  };

  #serveHttp2(socket: Socket): void {
    const connection = new Http2Connection(socket, this.#http2Server!, this.#context);
    this.#http2.add(connection);
    socket.on('close', () => this.#http2.delete(connection));
  }

  #sweep(): void {
    const now = performance.now();
    for (const connection of this.#http1) connection.checkTimeouts(now);
  }
}
