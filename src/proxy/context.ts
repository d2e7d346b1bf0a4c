import type { Config } from '../config/schema.js';
import type { Holds } from '../holds/holds.js';
import { reportInterval } from '../holds/store.js';
import type { Snapshot } from '../pool/snapshot.js';
import { type KeyReader, keyReader } from '../routing/keys.js';
import { RetryBudget } from '../routing/retries.js';
import { Router } from '../routing/router.js';
import { Strangers } from '../routing/strangers.js';
import { emptyCounts, NO_UPSTREAM, type Tally } from '../telemetry/counts.js';
import type { Logger } from '../telemetry/log.js';
import { Tracing } from '../telemetry/tracing.js';
import { Intake } from './intake.js';
import { type Timed, Traffic } from './traffic.js';
import { Trust } from './trust.js';
import { type Observer, Upstream } from './upstream.js';

/** What a data plane is given by the process that it runs in. */
export interface Surroundings {
  readonly log: Logger;
  readonly observer: Observer;
  /** How many processes share the traffic. */
  readonly workers: number;
  /** The holds that go with the config that has just been published. */
  readonly holds: () => Holds | undefined;
}

interface InFlight extends Timed {
  renewHold(now: number): void;
}

/** What the requests of one process share. `apply` replaces all that follows from a snapshot. */
export class Context {
  readonly log: Logger;
  readonly workers: number;
  readonly tracing = new Tracing();
  readonly intake = new Intake();
  readonly traffic = new Traffic<InFlight>();
  readonly strangers = new Strangers();
  readonly budget = new RetryBudget();
  /** For the answers that no upstream had a part in. */
  readonly ownCounts = emptyCounts();
  /** Attempts under way, over all upstreams. */
  inFlight = 0;
  /** A shutdown has waited long enough, and is ending what is left. */
  cuttingOff = false;

  config!: Config;
  router!: Router;
  keyReaders!: readonly KeyReader[];
  cookieReaders!: readonly KeyReader[];
  trust!: Trust;
  holds: Holds | undefined;
  accessLog: Logger | undefined;
  /** In the order of the snapshot. */
  upstreams: readonly Upstream[] = [];
  readonly #observer: Observer;
  readonly #currentHolds: Surroundings['holds'];
  #holdTimer: NodeJS.Timeout | undefined;

  constructor(snapshot: Snapshot, { log, observer, workers, holds }: Surroundings) {
    this.#currentHolds = holds;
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
      this.accessLog = config.log.access ? this.log.child({}, { level: 'info' }) : undefined;
      const verbatim = config.hash.algorithm === 'nginx';
      this.keyReaders = config.key.map((source) => keyReader(source, verbatim));
      this.cookieReaders = this.keyReaders.filter(
        (_, index) => config.key[index]!.from === 'cookie',
      );
      this.trust = new Trust(config.trustedProxies);
      this.holds = config.hold ? this.#currentHolds() : undefined;
      clearInterval(this.#holdTimer);
      if (config.hold)
        this.#holdTimer = setInterval(
          () => this.#renewHolds(),
          reportInterval(config.hold),
        ).unref();
    }
    this.router = new Router(snapshot, this);

    const leaving = new Map(this.upstreams.map((upstream) => [upstream.name, upstream]));
    this.upstreams = snapshot.upstreams.map((state) => {
      const known = leaving.get(state.name);
      leaving.delete(state.name);
      known?.update(state, config);
      return known ?? new Upstream(state, config, this.#observer);
    });
    for (const upstream of leaving.values()) {
      upstream.retire();
      this.strangers.noteRemoved(upstream.name);
    }
  }

  tally(): Tally {
    const tally: Tally = new Map(this.upstreams.map(({ name, counts }) => [name, counts]));
    return tally.set(NO_UPSTREAM, this.ownCounts);
  }

  close(): void {
    clearInterval(this.#holdTimer);
    for (const upstream of this.upstreams) upstream.retire();
  }

  /** An open stream or tunnel counts as use of its key. */
  #renewHolds(): void {
    const now = performance.now();
    for (const request of this.traffic.items) request.renewHold(now);
  }
}
