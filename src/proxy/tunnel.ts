import type { Socket } from 'node:net';
import type { Connection } from '../upstream/connection.js';
import { Handshake, type Switch } from '../upstream/handshake.js';
import type { Context } from './context.js';
import { Exchange } from './exchange.js';
import { ownerOf } from './owners.js';
import type { Upgradable } from './reply.js';
import type { Upstream } from './upstream.js';

/** A request that offers an upgrade. It is an Exchange until a 101, and then two joined sockets. */
export class Tunnel extends Exchange {
  readonly #reply: Upgradable;
  readonly #client: Socket;
  readonly #offered: readonly string[];
  #open: { readonly at: Upstream; readonly socket: Socket } | undefined;
  /** The connection may have carried requests before this one. */
  #bytesBefore = { read: 0, written: 0 };
  #heard = { bytes: -1, at: 0 };

  constructor(context: Context, reply: Upgradable, offered: readonly string[]) {
    super(context, reply);
    this.#reply = reply;
    this.#client = reply.socket;
    this.#offered = offered;
  }

  get isJoined(): boolean {
    return this.#open !== undefined;
  }

  destroy(why = 'closed_by_proxy'): void {
    this.noteError(why);
    this.#client.destroy();
    this.#open?.socket.destroy();
  }

  override onClientClose(): void {
    if (!this.#open) return super.onClientClose();
    const { at, socket } = this.#open;
    if (at.tunnels.delete(this)) at.counts.tunnels--;
    // After a clean close, what the client sent last may still be on its way up.
    const { idle } = this.pool.config.timeouts;
    if (this.#client.readableEnded) socket.setTimeout(idle, () => socket.destroy()).destroySoon();
    else socket.destroy();
    this.finish(
      this.#client.bytesRead - this.#bytesBefore.read,
      this.#client.bytesWritten - this.#bytesBefore.written,
    );
  }

  protected override connectionTo(upstream: Upstream): Connection {
    const pool = upstream.connections.of(ownerOf(this.request, upstream));
    return new Handshake(pool, this.#client, this.#offered, (accepted) =>
      this.#switch(upstream, accepted),
    );
  }

  protected override breakOff(): void {
    if (this.#open) this.destroy();
    else super.breakOff();
  }

  protected override overdue(): void {
    if (this.#open) this.#closeIfSilent();
    else super.overdue();
  }

  #switch(upstream: Upstream, { fields: received, socket, join }: Switch): void {
    const client = this.#client;
    const held = this.holdFor(received);
    const fields = this.relayed((this.status = 101), received);
    this.endAttempt();
    this.count();
    this.#open = { at: upstream, socket };
    upstream.tunnels.add(this);
    upstream.counts.tunnels++;
    this.#reply.release();
    client.allowHalfOpen ||= socket.allowHalfOpen;
    this.#bytesBefore = {
      read: client.bytesRead - client.readableLength,
      written: client.bytesWritten,
    };
    this.#closeIfSilent();

    const begin = (): void => {
      if (client.destroyed || socket.destroyed) return this.destroy('connection_terminated');
      // http-proxy's own `close` event misses resets, and it leaves either socket open after one.
      socket.on('close', (broken) => (broken ? this.destroy() : client.destroySoon()));
      join(fields);
      if (!upstream.takesTunnels) client.destroySoon();
    };
    socket.on('error', () => this.noteError('connection_terminated'));
    if (held) void held.then(begin);
    else begin();
  }

  /** Looks in now and then, where a socket's own timeout would be reset by every message. */
  #closeIfSilent(): void {
    const { tunnel } = this.pool.config.timeouts;
    const bytes = this.#client.bytesRead + this.#open!.socket.bytesRead;
    if (bytes !== this.#heard.bytes) this.#heard = { bytes, at: performance.now() };
    if (performance.now() - this.#heard.at >= tunnel) this.destroy('connection_read_timeout');
    this.allow(Math.min(tunnel / 10, 10_000));
  }
}
