import type { HostPort } from '../config/addresses.js';
import type { Snapshot } from '../pool/snapshot.js';
import type { Tally } from '../telemetry/counts.js';
import type { Logger } from '../telemetry/log.js';
import { Context } from './context.js';
import { Listener } from './listener.js';
import type { Observer } from './upstream.js';

/** What carries the traffic, as the controller sees it: this process, or a set of workers. */
export interface DataPlane {
  listen(): Promise<HostPort>;
  /** Resolves once new requests go by this snapshot. */
  publish(snapshot: Snapshot): Promise<void>;
  tally(): Promise<Tally>;
  close(): Promise<void>;
}

/** The data plane of one process. */
export class Gateway implements DataPlane {
  readonly #context: Context;
  readonly #listener: Listener;

  constructor(snapshot: Snapshot, log: Logger, observer: Observer) {
    this.#context = new Context(snapshot, log, observer);
    this.#listener = new Listener(this.#context);
  }

  listen(): Promise<HostPort> {
    return this.#listener.listen();
  }

  publish(snapshot: Snapshot): Promise<void> {
    this.#context.apply(snapshot);
    this.#listener.reconfigure();
    return Promise.resolve();
  }

  tally(): Promise<Tally> {
    return Promise.resolve(this.#context.tally());
  }

  async close(): Promise<void> {
    await this.#listener.close();
    this.#context.close();
  }
}
