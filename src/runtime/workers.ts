import cluster from 'node:cluster';
import type { HostPort } from '../config/addresses.js';
import { RingwayError } from '../errors.js';
import { tryAddress } from '../net/listen.js';
import type { Snapshot } from '../pool/snapshot.js';
import type { DataPlane } from '../proxy/gateway.js';
import { addTally, NO_UPSTREAM, type Tally } from '../telemetry/counts.js';
import type { Journal } from '../telemetry/journal.js';
import { WorkerHandle, type WorkerSetup } from './worker-handle.js';

const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 10_000;
/** A worker that has lived this long was not part of a crash loop. */
const STEADY_MS = 30_000;

/** A data plane of several processes that share the listening port. */
export class Workers implements DataPlane {
  readonly #setup: WorkerSetup;
  readonly #journal: Journal;
  readonly #running = new Set<WorkerHandle>();
  readonly #listening = new Set<WorkerHandle>();
  readonly #restarts = new Set<NodeJS.Timeout>();
  /** What workers that are gone had counted, so that no total goes down. */
  readonly #inherited: Tally = new Map();
  #snapshot: Snapshot;
  #replacing = false;

  constructor(snapshot: Snapshot, setup: WorkerSetup, journal: Journal) {
    this.#snapshot = snapshot;
    this.#setup = setup;
    this.#journal = journal;
    setup.keeper.onMoved = (digest, upstream) => {
      for (const worker of this.#running) worker.moved(digest, upstream);
    };
  }

  get pids(): number[] {
    return [...this.#listening].flatMap(({ pid }) => pid ?? []);
  }

  async listen(wanted: HostPort): Promise<HostPort> {
    if (!cluster.isPrimary)
      throw new RingwayError('a proxy inside a cluster worker must have workers: 1');
    // node:cluster would draw port 0 anew for a replacement, and share a port between two proxies.
    const address = await tryAddress(wanted);
    const first = Array.from({ length: this.#setup.workers }, () =>
      this.#spawn(address, FIRST_BACKOFF_MS),
    );
    await Promise.all(first.map(({ listening }) => listening));
    this.#replacing = true;
    return address;
  }

  async publish(snapshot: Snapshot): Promise<void> {
    this.#snapshot = snapshot;
    const names = new Set([NO_UPSTREAM, ...snapshot.upstreams.map(({ name }) => name)]);
    for (const name of this.#inherited.keys()) if (!names.has(name)) this.#inherited.delete(name);
    await Promise.all([...this.#running].map((worker) => worker.publish(snapshot)));
  }

  async tally(): Promise<Tally> {
    await Promise.all([...this.#running].map((worker) => worker.tally()));
    const total: Tally = new Map();
    addTally(total, this.#inherited);
    for (const { lastTally } of this.#running) addTally(total, lastTally);
    return total;
  }

  async close(): Promise<void> {
    this.#replacing = false;
    for (const timer of this.#restarts) clearTimeout(timer);
    await Promise.all([...this.#running].map((worker) => worker.close()));
  }

  /** `backoff` is how long to wait before replacing it, should it end soon. */
  #spawn(address: HostPort, backoff: number): WorkerHandle {
    const worker = new WorkerHandle(this.#snapshot, address, this.#setup);
    const born = performance.now();
    this.#running.add(worker);
    worker.listening.then(
      () => this.#listening.add(worker),
      () => worker.kill(),
    );
    void worker.exited.then((cause) => {
      this.#running.delete(worker);
      this.#listening.delete(worker);
      addTally(this.#inherited, worker.lastTally);
      for (const counts of this.#inherited.values()) counts.inFlight = counts.tunnels = 0;
      if (!this.#replacing) return;
      this.#replace(
        worker,
        address,
        cause,
        performance.now() - born > STEADY_MS ? FIRST_BACKOFF_MS : backoff,
      );
    });
    return worker;
  }

  #replace({ pid = 0 }: WorkerHandle, address: HostPort, cause: string, delay: number): void {
    const message = `worker ${pid} ended (${cause}); another starts in ${delay}ms`;
    this.#journal.record({ type: 'worker-exit', cause, message }, { delay });
    const timer = setTimeout(() => {
      this.#restarts.delete(timer);
      this.#spawn(address, Math.min(2 * delay, LONGEST_BACKOFF_MS));
    }, delay);
    this.#restarts.add(timer);
  }
}
