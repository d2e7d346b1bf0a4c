import type { Config } from '../config/schema.js';
import type { Snapshot } from '../pool/snapshot.js';
import { type KeyReader, keyReader } from '../routing/keys.js';
import { RetryBudget } from '../routing/retries.js';
import { Router } from '../routing/router.js';
import { emptyCounts, NO_UPSTREAM, type Tally } from '../telemetry/counts.js';
import type { Logger } from '../telemetry/log.js';
import { type Timed, Traffic } from './traffic.js';
import { Trust } from './trust.js';
import { type Observer, Upstream } from './upstream.js';

/** What a data plane is given by the process that it runs in. */
export interface Surroundings {
  readonly log: Logger;
  readonly observer: Observer;
  /** How many processes share the traffic. */
  readonly workers: number;
}

/** What the requests of one process share. `apply` replaces all that follows from a snapshot. */
export class Context {
  readonly log: Logger;
  readonly workers: number;
  readonly traffic = new Traffic<Timed>();
  readonly budget = new RetryBudget();
  /** For the answers that no upstream had a part in. */
  readonly ownCounts = emptyCounts();
  /** Attempts under way, over all upstreams. */
  inFlight = 0;

  config!: Config;
  router!: Router;
  keyReaders!: readonly KeyReader[];
  trust!: Trust;
  /** In the order of the snapshot. */
  upstreams: readonly Upstream[] = [];
  readonly #observer: Observer;

  constructor(snapshot: Snapshot, { log, observer, workers }: Surroundings) {
    this.workers = workers;
    this.log = log;
    this.#observer = observer;
    this.apply(snapshot);
  }

  apply(snapshot: Snapshot): void {
    const { config } = snapshot;
    if (config !== this.config) {
      this.config = config;
      this.log.level = config.log.level;
      const verbatim = config.hash.algorithm === 'nginx';
      this.keyReaders = config.key.map((source) => keyReader(source, verbatim));
      this.trust = new Trust(config.trustedProxies);
    }
    this.router = new Router(snapshot);

    const leaving = new Map(this.upstreams.map((upstream) => [upstream.name, upstream]));
    this.upstreams = snapshot.upstreams.map((state) => {
      const known = leaving.get(state.name);
      leaving.delete(state.name);
      known?.update(state, config);
      return known ?? new Upstream(state, config, this.#observer);
    });
    for (const upstream of leaving.values()) upstream.retire();
  }

  tally(): Tally {
    const tally: Tally = new Map(this.upstreams.map(({ name, counts }) => [name, counts]));
    return tally.set(NO_UPSTREAM, this.ownCounts);
  }

  close(): void {
    for (const upstream of this.upstreams) upstream.retire();
  }
}
