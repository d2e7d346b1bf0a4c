import type { Server } from 'node:net';
import type { HostPort } from '../config/addresses.js';
import { ignore } from '../errors.js';
import type { Holds } from '../holds/holds.js';
import { RecordReader } from '../holds/records.js';
import { within } from '../system/timer.js';
import { VERSION } from '../version.js';
import { Channel, type Port } from './channel.js';
import type {
  Memories,
  PortName,
  PortOrigin,
  PredecessorCalls,
  SuccessorCalls,
} from './handover.js';

/** The running proxy that this process was started by, in order to replace it. */
export class Predecessor {
  readonly #channel: Channel<PredecessorCalls, SuccessorCalls>;
  readonly #gone = new Promise((resolve) => process.once('disconnect', resolve));
  #replaced = false;
  readonly #readers = new Map<string, RecordReader>();
  #holds: (pool: string) => Holds | undefined = () => undefined;
  #onPort: (server: Server) => void = ignore;
  /** No hold is made for the other until it can be written down. */
  #settledIn: Promise<unknown> = Promise.resolve();

  constructor() {
    this.#channel = new Channel<PredecessorCalls, SuccessorCalls>(process as Port, {
      records: ({ pool, records }) => {
        const local = this.#holds(pool)?.local;
        if (local && !this.#readers.has(pool)) this.#readers.set(pool, new RecordReader(local, 0));
        this.#readers.get(pool)?.read(Buffer.from(records, 'base64'));
      },
      port: (server) => this.#onPort(server),
      claim: async ({ pool, claims }) => {
        await this.#settledIn;
        return (await this.#holds(pool)?.claim(claims)) ?? claims.map(() => null);
      },
    });
    void this.#gone.then(() => this.#channel.close('the running proxy has gone'));
  }

  /** Copies its holds, and then has `settleIn` take over its state. */
  async takeOver(
    holds: (pool: string) => Holds | undefined,
    settleIn: (memories: Memories) => Promise<void>,
  ): Promise<void> {
    this.#holds = holds;
    await this.#channel.call('sendHolds');
    await (this.#settledIn = this.#channel.call('letGo').then(settleIn));
  }

  /** The socket accepts connections from the moment it comes, so `adopt` is called at once. */
  async takePort<T>(
    name: PortName,
    address: HostPort,
    adopt: (server?: Server) => Promise<T>,
  ): Promise<[adopted: T, origin: PortOrigin]> {
    const adopted = new Promise<T>(
      (resolve) => (this.#onPort = (server) => resolve(adopt(server))),
    );
    adopted.catch(ignore); // It may fail before the answer has come.
    const origin = await this.#channel.call('sendPort', { name, address });
    return [await (origin ? adopted : adopt()), origin ?? 'config'];
  }

  serving(): void {
    this.#replaced = true;
    this.#channel.tell('serving', { pid: process.pid, version: VERSION });
  }

  /** Waits for it to finish its requests, if it has been replaced. */
  async finished(patience: number): Promise<void> {
    if (this.#replaced) await within(patience, this.#gone);
  }

  failed(why: string): Promise<void> {
    return this.#channel.call('failed', why).catch(ignore);
  }
}
