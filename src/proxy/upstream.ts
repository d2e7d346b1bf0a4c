import { type Address, authorityOf } from '../config/addresses.js';
import type { Config } from '../config/schema.js';
import { ConnectionPool } from '../upstream/connection-pool.js';
import { Dialer, sameEndpoint } from '../upstream/dialer.js';
import { type Failure, isOurs } from '../upstream/failure.js';
import { keyFromText } from '../placement/key.js';
import type { Observation, UpstreamState } from '../pool/snapshot.js';
import { emptyCounts } from '../telemetry/counts.js';

export type Observer = (upstream: string, seen: Observation) => void;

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
  readonly tunnels = new Set<{ destroy(): void }>();
  authority!: string;
  dialer!: Dialer;
  connections!: ConnectionPool;
  readonly #observer: Observer;
  #state: UpstreamState;
  #config: Config;
  #retired = false;
  #connectFailed = false;
  #answeredBadly = false;

  constructor(state: UpstreamState, config: Config, observer: Observer) {
    this.name = state.name;
    this.label = keyFromText(state.name);
    this.#observer = observer;
    this.#state = state;
    this.#config = config;
    this.#point();
  }

  update(state: UpstreamState, config: Config): void {
    const moved = state.address !== this.#state.address && !sameEndpoint(state, this.#state);
    this.#state = state;
    this.#config = config;
    if (moved) {
      this.connections.close();
      this.#point();
    }
    if (state.mode === 'disabled') this.#closeTunnels();
  }

  /** Its keys have gone elsewhere, so tunnels close and their clients follow. Requests finish. */
  retire(): void {
    this.#retired = true;
    this.connections.close();
    this.#closeTunnels();
  }

  get address(): Address {
    return this.#state.address;
  }

  get takesTunnels(): boolean {
    return !this.#retired && this.#state.mode !== 'disabled';
  }

  connected(): void {
    if (this.#connectFailed) this.#report({ saw: 'connect' });
    this.#connectFailed = false;
  }

  answered(status: number, cause?: string): void {
    const bad = this.#config.health.passive.statuses.includes(status);
    if (bad) this.#report({ saw: 'bad answer', cause: cause ?? `status ${status}` });
    else if (this.#answeredBadly) this.#report({ saw: 'good answer' });
    this.#answeredBadly = bad;
  }

  /** Only a failed connect counts by default, since a client may be able to cause all else. */
  failed(failure: Failure): void {
    this.counts.failures++;
    if (isOurs(failure)) return;
    if (failure.stage === 'connecting') {
      this.#connectFailed = true;
      this.#report({ saw: 'connect failure', cause: failure.cause });
    } else if (failure.stage === 'answering' || (failure.stage === 'sent' && !failure.reused)) {
      const status = failure.type === 'http_response_timeout' ? 504 : 502;
      if (this.#config.health.passive.statuses.includes(status))
        this.answered(status, failure.cause);
    }
  }

  #report(seen: Observation): void {
    if (this.#state.health === 'up') this.#observer(this.name, seen);
  }

  #point(): void {
    this.authority = authorityOf(this.#state.address);
    this.dialer = new Dialer(this.#state);
    this.connections = new ConnectionPool(this.dialer, maxAnswerHead(this.#config));
  }

  #closeTunnels(): void {
    for (const tunnel of this.tunnels) tunnel.destroy();
  }
}
