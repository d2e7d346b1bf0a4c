import { type Address, authorityOf } from '../config/addresses.js';
import type { Config } from '../config/schema.js';
import { keyFromText } from '../placement/key.js';
import type { Observation, UpstreamState } from '../pool/snapshot.js';
import { emptyCounts } from '../telemetry/counts.js';
import type { Notifier } from '../telemetry/notices.js';
import { ConnectionPool } from '../upstream/connection-pool.js';
import { Dialer, sameEndpoint } from '../upstream/dialer.js';
import { type Failure, faultOf, isOurs } from '../upstream/failure.js';
import { Http2Pool } from '../upstream/http2-pool.js';
import { Queue } from './queue.js';
import { sentSurplus } from './warnings.js';

export type Observer = (upstream: string, seen: Observation) => void;

/** What an upstream needs of the process that it is in. */
export interface Host {
  readonly observer: Observer;
  readonly notices: Notifier;
  readonly workers: number;
}

const MIN_HEADER_SIZE = 64 * 1024;

export function maxAnswerHead(config: Config): number {
  return Math.max(MIN_HEADER_SIZE, config.limits.headerSize);
}

/** What this process keeps for one upstream, for as long as its name stays in the pool. */
export class Upstream {
  readonly name: string;
  /** The name as a field's value. */
  readonly label: string;
  readonly counts = emptyCounts();
  readonly queue = new Queue(this.counts);
  readonly tunnels = new Set<{ destroy(): void }>();
  state: UpstreamState;
  authority!: string;
  dialer!: Dialer;
  /** HTTP/1.1, which an h2 upstream gets only for what HTTP/2 cannot carry. */
  connections!: ConnectionPool;
  /** Defined if its protocol is h2. */
  streams: Http2Pool | undefined;
  /** When it was sent the first of the requests since its last answer. */
  silentSince = Infinity;
  readonly #host: Host;
  #config: Config;
  #retired = false;
  #connectFailed = false;
  #answeredBadly = false;
  #stallToldAt = 0;

  constructor(state: UpstreamState, config: Config, host: Host) {
    this.name = state.name;
    this.label = keyFromText(state.name);
    this.#host = host;
    this.state = state;
    this.#config = config;
    this.#point();
    this.update(state, config);
  }

  update(state: UpstreamState, config: Config): void {
    const moved = state.address !== this.state.address && !sameEndpoint(state, this.state);
    this.state = state;
    this.#config = config;
    if (moved) {
      this.#closeConnections();
      this.#point();
    }
    this.connections.setKeepAlive(config.timeouts.upstreamKeepAlive);
    this.streams?.setKeepAlive(config.timeouts.upstreamKeepAlive);
    this.queue.setLimit(
      Math.max(1, Math.floor((state.maxRequests ?? Infinity) / this.#host.workers)),
    );
    if (state.mode === 'disabled') this.#closeTunnels();
  }

  /** Its keys have gone elsewhere, so tunnels close and their clients follow. Requests finish. */
  retire(): void {
    this.#retired = true;
    this.#closeConnections();
    this.#closeTunnels();
  }

  get address(): Address {
    return this.state.address;
  }

  get takesTunnels(): boolean {
    return !this.#retired && this.state.mode !== 'disabled';
  }

  connected(): void {
    if (this.silentSince === Infinity) this.silentSince = performance.now();
    if (this.#connectFailed) this.#report({ saw: 'connect' });
    this.#connectFailed = false;
  }

  answered(status: number): void {
    if (this.#stallToldAt > this.silentSince) this.#report({ saw: 'answer' });
    this.silentSince = Infinity;
    this.#judge(status, undefined);
  }

  /** Only a failed connect counts by default, since a client may be able to cause all else. */
  failed(failure: Failure): void {
    this.counts.failures++;
    if (isOurs(failure)) return;
    if (failure.stage === 'connecting') {
      this.#connectFailed = true;
      this.#report({ saw: 'connect failure', cause: failure.cause, fault: faultOf(failure) });
    } else if (failure.stage === 'answering' || (failure.stage === 'sent' && !failure.reused)) {
      const status = failure.type === 'http_response_timeout' ? 504 : 502;
      if (this.#config.health.passive.statuses.includes(status)) this.#judge(status, failure.cause);
    }
  }

  /** Clients that give up count too, or an upstream that outwaits them all would never be doubted. */
  checkForStall(now: number): void {
    const { stall } = this.#config.health.passive;
    if (stall === 0 || now - Math.max(this.silentSince, this.#stallToldAt) < stall) return;
    this.#stallToldAt = now;
    this.#report({ saw: 'stall' });
    // Probes use new connections, and would never show that only a shared one is dead.
    this.streams?.renew();
    if (this.counts.inFlight === 0) this.silentSince = Infinity;
  }

  #judge(status: number, cause: string | undefined): void {
    const bad = this.#config.health.passive.statuses.includes(status);
    if (bad) this.#report({ saw: 'bad answer', cause: cause ?? `status ${status}` });
    else if (this.#answeredBadly) this.#report({ saw: 'good answer' });
    this.#answeredBadly = bad;
  }

  #report(seen: Observation): void {
    if (this.state.health === 'up') this.#host.observer(this.name, seen);
  }

  #point(): void {
    this.authority = authorityOf(this.state.address);
    this.dialer = new Dialer(this.state);
    const settings = {
      secure: this.state.address.secure,
      maxHead: maxAnswerHead(this.#config),
      keepAlive: this.#config.timeouts.upstreamKeepAlive,
      onSurplus: () => this.#host.notices.warn(sentSurplus(this.name)),
    };
    this.streams = this.state.protocol === 'h2' ? new Http2Pool(this.dialer, settings) : undefined;
    // Offered http/1.1, a server with only h2 would fail the handshake, and a client could eject it.
    const http1 = this.streams ? new Dialer(this.state, []) : this.dialer;
    this.connections = new ConnectionPool(http1, settings);
  }

  #closeConnections(): void {
    this.connections.close();
    this.streams?.close();
  }

  #closeTunnels(): void {
    for (const tunnel of this.tunnels) tunnel.destroy();
  }
}
