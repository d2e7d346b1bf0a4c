import type { Server } from 'node:net';
import type { HostPort } from '../config/addresses.js';
import { ignore } from '../errors.js';
import type { Holds } from '../holds/holds.js';
import { RecordReader } from '../holds/records.js';
import type { PoolMemory } from '../pool/pool.js';
import { VERSION } from '../version.js';
import { Channel, type Port } from './channel.js';
import type { PortName, PredecessorCalls, SuccessorCalls } from './handover.js';

/** The running proxy that this process was started by, in order to replace it. */
export class Predecessor {
  readonly #channel: Channel<PredecessorCalls, SuccessorCalls>;
  #reader: RecordReader | undefined;
  #holds: () => Holds | undefined = () => undefined;
  #onPort: (server: Server) => void = ignore;
  /** No hold is made for the other until it can be written down. */
  #settledIn: Promise<unknown> = Promise.resolve();

  constructor() {
    this.#channel = new Channel<PredecessorCalls, SuccessorCalls>(process as Port, {
      records: (records) => void this.#reader?.read(Buffer.from(records, 'base64')),
      port: (server) => this.#onPort(server),
      claim: async (claims) => {
        await this.#settledIn;
        return (await this.#holds()?.claim(claims)) ?? claims.map(() => null);
      },
    });
    process.on('disconnect', () => this.#channel.close('the running proxy has gone'));
    process.channel?.unref();
  }

  /** Copies its holds, and then has `settleIn` take over its state. */
  async takeOver(
    holds: () => Holds | undefined,
    settleIn: (memory: PoolMemory) => Promise<void>,
  ): Promise<void> {
    const local = holds()?.local;
    this.#holds = holds;
    this.#reader = local && new RecordReader(local, 0);
    await this.#channel.call('sendHolds');
    await (this.#settledIn = this.#channel.call('letGo').then(settleIn));
  }

  /** The socket accepts connections from the moment it comes, so `adopt` is called at once. */
  async takePort<T>(
    name: PortName,
    address: HostPort,
    adopt: (server?: Server) => Promise<T>,
  ): Promise<T> {
    const adopted = new Promise<T>(
      (resolve) => (this.#onPort = (server) => resolve(adopt(server))),
    );
    return (await this.#channel.call('sendPort', { name, address })) ? adopted : adopt();
  }

  serving(): void {
    this.#channel.tell('serving', { pid: process.pid, version: VERSION });
  }

  failed(why: string): Promise<void> {
    return this.#channel.call('failed', why).catch(ignore);
  }
}
