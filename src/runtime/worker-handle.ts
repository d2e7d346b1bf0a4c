import cluster, { type Worker } from 'node:cluster';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { ignore, RingwayError } from '../errors.js';
import { within } from '../system/timer.js';
import type { SiteSnapshot } from '../pool/snapshot.js';
import type { Surroundings } from '../proxy/context.js';
import type { SiteTally } from '../telemetry/counts.js';
import type { Taker } from './acceptor.js';
import { Channel } from './channel.js';
import type { PoolUpdate, PrimaryCalls, Update, WorkerCalls } from './protocol.js';

const HEARTBEAT_MS = 2000;
/** A worker that misses this many is killed, which also bounds what is queued for it. */
const MISSED_HEARTBEATS = 15;
const TALLY_WAIT_MS = 2000;
const PUBLISH_WAIT_MS = 5000;
/** Under `node -e`, a worker would run that script in place of its own. */
const INLINE_SCRIPT = /^(-e|-p|-pe|--eval|--print|--input-type)(=|$)/;

/** One worker process, as the primary sees it. */
export class WorkerHandle implements Taker {
  /** Resolves to what ended it. */
  readonly exited: Promise<string>;
  readonly ready: Promise<void>;
  /** Its counts when it was last asked, which is all that is left of them if it crashes. */
  lastTally: SiteTally = new Map();
  readonly #worker: Worker;
  readonly #channel: Channel<WorkerCalls, PrimaryCalls>;
  #snapshot: SiteSnapshot;
  /** What it has been sent, once it has started. */
  #sent: SiteSnapshot | undefined;
  #missed = 0;

  constructor(snapshot: SiteSnapshot, { workers, sink, witness, holds }: Surroundings) {
    this.#snapshot = snapshot;
    cluster.setupPrimary({
      exec: fileURLToPath(new URL('worker.js', import.meta.url)),
      args: [],
      execArgv: process.execArgv.filter(
        (flag, i, all) =>
          !INLINE_SCRIPT.test(flag) && INLINE_SCRIPT.exec(all[i - 1] ?? '')?.[2] !== '',
      ),
      serialization: 'advanced',
      // Through the primary, so that long lines of different workers cannot interleave.
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    const worker = (this.#worker = cluster.fork());
    const { stdout, stderr } = worker.process;
    if (stdout) createInterface(stdout).on('line', (line) => sink.write(`${line}\n`));
    stderr?.on('data', (chunk: Buffer) => process.stderr.write(chunk));

    let loaded = ignore;
    const started = new Promise<void>((resolve) => {
      loaded = () => resolve(this.#channel.call('start', { update: this.#update(), workers }));
    });
    this.#channel = new Channel<WorkerCalls, PrimaryCalls>(worker, {
      loaded,
      observed: ({ pool, upstream, seen }) => witness.observed(pool, upstream, seen),
      movedByCookie: ({ pool, cause }) => witness.moved(pool, cause),
      signs: ({ pool, signs }) => witness.signs(pool, signs),
      find: async ({ pool, digest }) => holds(pool)?.find(digest),
      claim: async ({ pool, claims }) =>
        (await holds(pool)?.claim(claims)) ?? claims.map(() => null),
    });

    const heartbeat = setInterval(() => {
      if (++this.#missed > MISSED_HEARTBEATS) this.kill();
      else void this.tally();
    }, HEARTBEAT_MS).unref();
    this.exited = new Promise<string>((resolve) => {
      worker.process.on('close', (code, signal) => resolve(signal ?? `exit status ${code!}`));
      worker.on('error', (error) => worker.process.pid === undefined && resolve(error.message));
    }).then((cause) => {
      clearInterval(heartbeat);
      this.#channel.close(`a worker ended (${cause})`);
      return cause;
    });
    const failed = this.exited.then((cause) =>
      Promise.reject(new RingwayError(`a worker could not start (${cause})`)),
    );
    this.ready = Promise.race([started, failed]);
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  take(socket: Socket, plain: boolean): Promise<boolean> {
    return this.#channel.pass(plain ? 'takePlain' : 'take', socket).then(
      () => true,
      () => {
        this.kill();
        return false;
      },
    );
  }

  async publish(snapshot: SiteSnapshot): Promise<void> {
    this.#snapshot = snapshot;
    if (!this.#sent) return;
    // A worker that is stuck takes it up when it wakes, and must not hold up the others' changes.
    await within(PUBLISH_WAIT_MS, this.#channel.call('publish', this.#update()).catch(ignore));
  }

  moved(move: Parameters<WorkerCalls['moved']>[0]): void {
    if (this.#sent) this.#channel.tell('moved', move);
  }

  /** Brings `lastTally` up to date, unless the worker is too busy or gone. */
  async tally(): Promise<void> {
    if (!this.#sent) return;
    const answered = this.#channel.call('tally').then((tally) => {
      this.lastTally = tally;
      this.#missed = 0;
    }, ignore);
    await within(TALLY_WAIT_MS, answered);
  }

  async close(lastCall: number): Promise<void> {
    const patience = this.#snapshot.config.timeouts.shutdown + 5000;
    if (this.#sent) await within(patience, this.#channel.call('close', lastCall).catch(ignore));
    await this.tally(); // For the last export of the metrics.
    this.kill();
    await this.exited;
  }

  kill(): void {
    this.#worker.process.kill('SIGKILL');
  }

  #update(): Update {
    const sent = this.#sent;
    const { config, port, pools } = (this.#sent = this.#snapshot);
    const changes = new Map<string, PoolUpdate | null>();
    for (const name of sent?.pools.keys() ?? []) if (!pools.has(name)) changes.set(name, null);
    for (const [name, pool] of pools) {
      const had = sent?.pools.get(name);
      if (pool === had) continue;
      const { upstreams, standing } = pool;
      changes.set(name, {
        upstreams,
        standing,
        ...(pool.config !== had?.config && { config: pool.config }),
      });
    }
    return { port, pools: changes, ...(config !== sent?.config && { config }) };
  }
}
