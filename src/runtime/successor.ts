import { type ChildProcess, spawn } from 'node:child_process';
import type { Upgrade } from '../api.js';
import type { HostPort } from '../config/addresses.js';
import { ignore, messageOf, RingwayError } from '../errors.js';
import { Copy } from '../holds/copy.js';
import type { MemoryStore } from '../holds/memory-store.js';
import type { Hold } from '../holds/store.js';
import { within } from '../system/timer.js';
import { Channel } from './channel.js';
import {
  type Memories,
  type PoolClaims,
  type PortName,
  type PredecessorCalls,
  SUCCESSOR_MARK,
  type SuccessorCalls,
} from './handover.js';
import type { OpenPort } from './ports.js';

/** Under the time that the command waits for an answer. */
const PATIENCE_MS = 45_000;

/** What the running proxy has to hand over. */
export interface Estate {
  holds(): [pool: string, holds: MemoryStore | undefined][];
  letGo(): Promise<Memories>;
  port(name: PortName, address: HostPort): OpenPort | undefined;
}

/** A new process of the installed version, started as this one was, which is to replace it. */
export class Successor {
  /** Resolves once it serves. If it rejects, with a RingwayError, the process is gone. */
  readonly ready: Promise<Upgrade>;
  readonly #child: ChildProcess;
  readonly #channel: Channel<SuccessorCalls, PredecessorCalls>;
  readonly #copies: Copy[] = [];

  constructor(estate: Estate) {
    // Not the module's own path: a symlink to it may lead to a newer release by now.
    const child = (this.#child = spawn(
      process.execPath,
      [...process.execArgv, ...process.argv.slice(1)],
      {
        env: { ...process.env, [SUCCESSOR_MARK]: '1' },
        stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
      },
    ));
    const ended = new Promise<string>((resolve) => {
      child.on('exit', (code, signal) =>
        resolve(`it ended (${signal ?? `exit status ${code!}`}); its standard error says why`),
      );
      child.on('error', (error) => child.pid === undefined && resolve(messageOf(error)));
    });
    let report: (outcome: Upgrade | string) => void = ignore;
    const reported = new Promise<Upgrade | string>((resolve) => (report = resolve));

    this.#channel = new Channel<SuccessorCalls, PredecessorCalls>(child, {
      sendHolds: async () => {
        for (const [pool, holds] of estate.holds()) if (holds) await this.#sendHolds(pool, holds);
      },
      letGo: () => {
        for (const copy of this.#copies) copy.flush();
        this.#stopCopying();
        return estate.letGo();
      },
      sendPort: async ({ name, address }) => {
        const port = estate.port(name, address);
        if (port) await this.#channel.pass('port', port.server);
        return port?.origin ?? null;
      },
      serving: report,
      failed: report,
    });
    void ended.then((cause) => this.#channel.close(cause));

    this.ready = within(PATIENCE_MS, Promise.race([reported, ended])).then(async (outcome) => {
      this.#stopCopying();
      if (typeof outcome === 'object') return outcome;
      this.kill();
      await ended;
      throw new RingwayError(outcome ?? `it was not ready in ${PATIENCE_MS / 1000} seconds`);
    });
  }

  claim(claims: PoolClaims): Promise<(Hold | null)[]> {
    return this.#channel.call('claim', claims);
  }

  kill(): void {
    this.#child.kill('SIGKILL');
  }

  /** Lets this process exit without it. */
  leave(): void {
    if (this.#child.connected) this.#child.disconnect();
    this.#child.unref();
  }

  async #sendHolds(pool: string, holds: MemoryStore): Promise<void> {
    let taken = Promise.resolve();
    const copy = new Copy(holds, (records) => {
      taken = this.#channel
        .call('records', { pool, records: records.toString('base64') })
        .catch(ignore);
    });
    this.#copies.push(copy);
    await copy.fill(() => taken);
  }

  #stopCopying(): void {
    for (const copy of this.#copies) copy.stop();
  }
}
