import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { MoveListener } from '../holds/store.js';
import type { SiteSnapshot } from '../pool/snapshot.js';
import type { SiteTally } from '../telemetry/counts.js';
import { Context, type Surroundings } from '../proxy/context.js';
import { Listener } from './listener.js';

/** What carries the traffic, as the controller sees it: this process, or a set of workers. */
export interface DataPlane {
  readonly pids: readonly number[];
  /** Resolves once it is ready for connections. */
  start(): Promise<void>;
  /** `plain` is for a socket of the port that redirects to TLS. */
  take(socket: Socket, plain: boolean): void;
  /** Resolves once new requests go by this snapshot. */
  publish(snapshot: SiteSnapshot): Promise<void>;
  tally(): Promise<SiteTally>;
  /** For one whose processes have copies of holds. */
  holdMoved?(pool: string, ...move: Parameters<MoveListener>): void;
  /** `lastCall` is how long an idle connection is given to send one more request. */
  close(lastCall: number): Promise<void>;
}

/** The data plane of one process. */
export class Gateway implements DataPlane {
  readonly pids = [process.pid];
  readonly #context: Context;
  readonly #listener: Listener;

  constructor(snapshot: SiteSnapshot, surroundings: Surroundings) {
    this.#context = new Context(snapshot, surroundings);
    this.#listener = new Listener(this.#context);
  }

  async start(): Promise<void> {
    await this.#context.tracing.start(this.#context.config, this.#context.log);
  }

  take(socket: Socket, plain: boolean): void {
    this.#listener.take(socket, plain);
  }

  publish(snapshot: SiteSnapshot): Promise<void> {
    this.#context.apply(snapshot);
    this.#listener.reconfigure();
    return Promise.resolve();
  }

  tally(): Promise<SiteTally> {
    return Promise.resolve(this.#context.tally());
  }

  async close(lastCall: number): Promise<void> {
    await this.#listener.close(lastCall);
    // Requests that were cut off hear of it, and are logged, in the next turns.
    for (let turn = 0; turn < 2; turn++) await nextTurn();
    this.#context.close();
    await this.#context.tracing.close();
  }
}
