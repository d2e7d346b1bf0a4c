import cluster from 'node:cluster';
import type { Socket } from 'node:net';
import { RingwayError } from '../errors.js';
import type { SiteSnapshot } from '../pool/snapshot.js';
import type { DataPlane } from '../listener/gateway.js';
import type { MoveListener } from '../holds/store.js';
import type { Surroundings } from '../proxy/context.js';
import { addSiteTally, NO_POOL, NO_UPSTREAM, type SiteTally } from '../telemetry/counts.js';
import type { Journal } from '../telemetry/journal.js';
import { Acceptor } from './acceptor.js';
import { WorkerHandle } from './worker-handle.js';

const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 10_000;
/** A worker that has lived this long was not part of a crash loop. */
const STEADY_MS = 30_000;

/** A data plane of several processes behind one port. */
export class Workers implements DataPlane {
  readonly #setup: Surroundings;
  readonly #journal: Journal;
  readonly #acceptor = new Acceptor();
  readonly #running = new Set<WorkerHandle>();
  readonly #ready = new Set<WorkerHandle>();
  readonly #restarts = new Set<NodeJS.Timeout>();
  /** What workers that are gone had counted, so that no total goes down. */
  readonly #inherited: SiteTally = new Map();
  #snapshot: SiteSnapshot;
  #closed = false;

  constructor(snapshot: SiteSnapshot, setup: Surroundings, journal: Journal) {
    this.#snapshot = snapshot;
    this.#setup = setup;
    this.#journal = journal;
  }

  get pids(): number[] {
    return [...this.#ready].flatMap(({ pid }) => pid ?? []);
  }

  async start(): Promise<void> {
    if (!cluster.isPrimary)
      throw new RingwayError('a proxy inside a cluster worker must have workers: 1');
    const first = Array.from({ length: this.#setup.workers }, () => this.#spawn(FIRST_BACKOFF_MS));
    await Promise.all(first.map(({ ready }) => ready));
  }

  take(socket: Socket, plain: boolean): void {
    this.#acceptor.take(socket, plain);
  }

  holdMoved(pool: string, ...[digest, upstream, guessAge]: Parameters<MoveListener>): void {
    for (const worker of this.#running) worker.moved({ pool, digest, upstream, guessAge });
  }

  async publish(snapshot: SiteSnapshot): Promise<void> {
    this.#snapshot = snapshot;
    for (const [pool, tally] of this.#inherited) {
      const upstreams = snapshot.pools.get(pool)?.upstreams;
      if (!upstreams && pool !== NO_POOL) this.#inherited.delete(pool);
      const names = new Set([NO_UPSTREAM, ...(upstreams ?? []).map(({ name }) => name)]);
      for (const name of tally.keys()) if (!names.has(name)) tally.delete(name);
    }
    await Promise.all([...this.#running].map((worker) => worker.publish(snapshot)));
  }

  async tally(): Promise<SiteTally> {
    await Promise.all([...this.#running].map((worker) => worker.tally()));
    const total: SiteTally = new Map();
    addSiteTally(total, this.#inherited);
    for (const { lastTally } of this.#running) addSiteTally(total, lastTally);
    return total;
  }

  async close(lastCall: number): Promise<void> {
    this.#closed = true;
    for (const timer of this.#restarts) clearTimeout(timer);
    // Messages keep their order, so a worker has all its connections before it is told to close.
    this.#acceptor.close([...this.#ready]);
    await Promise.all([...this.#running].map((worker) => worker.close(lastCall)));
  }

  /** `backoff` is how long to wait before replacing it, should it end soon. */
  #spawn(backoff: number): WorkerHandle {
    const worker = new WorkerHandle(this.#snapshot, this.#setup);
    const born = performance.now();
    this.#running.add(worker);
    worker.ready.then(
      () => {
        this.#ready.add(worker);
        this.#acceptor.add(worker);
      },
      () => worker.kill(),
    );
    void worker.exited.then((cause) => {
      this.#running.delete(worker);
      this.#ready.delete(worker);
      this.#acceptor.remove(worker);
      addSiteTally(this.#inherited, worker.lastTally);
      for (const counts of [...this.#inherited.values()].flatMap((tally) => [...tally.values()]))
        counts.inFlight = counts.tunnels = counts.queued = 0;
      if (this.#closed) return;
      this.#replace(
        worker,
        cause,
        performance.now() - born > STEADY_MS ? FIRST_BACKOFF_MS : backoff,
      );
    });
    return worker;
  }

  #replace({ pid = 0 }: WorkerHandle, cause: string, delay: number): void {
    const message = `worker ${pid} ended (${cause}); another starts in ${delay}ms`;
    this.#journal.record({ type: 'worker-exit', cause, message }, { delay });
    const timer = setTimeout(() => {
      this.#restarts.delete(timer);
      // It could not even be forked, and only a worker would empty the queue that may be the cause.
      if (pid === 0) this.#acceptor.shed();
      this.#spawn(Math.min(2 * delay, LONGEST_BACKOFF_MS));
    }, delay);
    this.#restarts.add(timer);
  }
}
