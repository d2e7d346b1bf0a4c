import type { Config } from '../config/schema.js';
import { CookieStore } from '../holds/cookie-store.js';
import { Seal } from '../holds/hold-cookie.js';
import type { Holds } from '../holds/holds.js';
import { type MoveCause, reportInterval } from '../holds/store.js';
import type { Snapshot } from '../pool/snapshot.js';
import { RetryBudget } from '../routing/retries.js';
import { Router } from '../routing/router.js';
import { SignWatch } from '../routing/signs.js';
import { Sources } from '../routing/sources.js';
import { Strangers } from '../routing/strangers.js';
import { emptyCounts, NO_UPSTREAM, type Tally } from '../telemetry/counts.js';
import { aboutPool, type Notifier } from '../telemetry/notices.js';
import type { Context } from './context.js';
import { RewriteRules } from './rewrites.js';
import { StreamFollower } from './stream-follower.js';
import { type Observer, Upstream } from './upstream.js';

/** What the requests of one pool share in one process. `apply` replaces all that follows from a snapshot. */
export class PoolContext {
  readonly name: string;
  readonly workers: number;
  readonly strangers = new Strangers();
  readonly signs = new SignWatch();
  readonly follower = new StreamFollower();
  readonly budget = new RetryBudget();
  /** For the answers that no upstream had a part in. */
  readonly ownCounts = emptyCounts();
  readonly notices: Notifier = {
    warn: (notice) => this.#process.notices.warn(aboutPool(this.label, notice)),
  };
  readonly observer: Observer = (upstream, seen) =>
    this.#process.surroundings.witness.observed(this.name, upstream, seen);
  /** Attempts under way, over all its upstreams. */
  inFlight = 0;

  config!: Config;
  router!: Router;
  sources!: Sources;
  rewrites!: RewriteRules;
  holds: Holds | undefined;
  cookieStore: CookieStore | undefined;
  /** In the order of the snapshot. */
  upstreams: readonly Upstream[] = [];
  readonly #process: Context;
  #snapshot: Snapshot | undefined;
  #seal: Seal | undefined;
  #holdTimer: NodeJS.Timeout | undefined;

  constructor(name: string, process: Context) {
    this.name = name;
    this.workers = process.workers;
    this.#process = process;
  }

  /** Its name for logs and traces, unless the config has no pools to tell apart. */
  get label(): string | undefined {
    return (this.#process.config.pools.length > 0 && this.name) || undefined;
  }

  apply(snapshot: Snapshot): void {
    const before = this.#snapshot;
    if (snapshot === before) return;
    this.#snapshot = snapshot;
    const { config } = snapshot;
    if (config !== this.config) this.#configure(config);
    const hasJustLapsed = (name: string): boolean =>
      snapshot.standing?.lapsed.has(name) === true && !before?.standing?.lapsed.has(name);
    this.router = new Router(snapshot, this);
    this.follower.follow(snapshot);
    this.cookieStore = this.#seal && new CookieStore(snapshot, this.#seal, this.#onMoved);

    const leaving = new Map(this.upstreams.map((upstream) => [upstream.name, upstream]));
    const changed: Upstream[] = [];
    const hung = new Set<Upstream>();
    this.upstreams = snapshot.upstreams.map((state) => {
      const known = leaving.get(state.name);
      if (!known) return new Upstream(state, config, this);
      leaving.delete(state.name);
      const { fault, mode } = known.state;
      known.update(state, config);
      if (state.fault === fault && state.mode === mode && !hasJustLapsed(state.name)) return known;
      changed.push(known);
      if (state.fault === 'silent' || state.fault === 'unreachable') hung.add(known);
      return known;
    });
    for (const upstream of leaving.values()) upstream.retire();
    // Later, since a request may be what has brought this snapshot about.
    queueMicrotask(() => {
      for (const upstream of [...changed, ...leaving.values()]) upstream.queue.disband();
      if (hung.size === 0) return;
      for (const request of [...this.#process.traffic.items]) request.leaveIfAt(hung);
    });
  }

  check(now: number): void {
    for (const upstream of this.upstreams) upstream.checkForStall(now);
    this.follower.check(now);
  }

  tellSigns(): void {
    const signs = this.signs.take();
    if (signs) this.#process.surroundings.witness.signs(this.name, signs);
  }

  tally(): Tally {
    const tally: Tally = new Map(this.upstreams.map(({ name, counts }) => [name, counts]));
    return tally.set(NO_UPSTREAM, this.ownCounts);
  }

  /** Its tunnels close, and its requests finish. */
  close(): void {
    clearInterval(this.#holdTimer);
    for (const upstream of this.upstreams) upstream.retire();
  }

  #configure(config: Config): void {
    const { hold } = (this.config = config);
    this.sources = new Sources(config);
    this.rewrites = new RewriteRules(config);
    this.signs.follow(config.key);
    this.holds = hold ? this.#process.surroundings.holds(this.name) : undefined;
    this.#seal = hold?.store === 'cookie' ? new Seal(hold.secret!) : undefined;
    clearInterval(this.#holdTimer);
    if (hold && this.holds)
      this.#holdTimer = setInterval(() => this.#renewHolds(), reportInterval(hold)).unref();
  }

  readonly #onMoved = (cause: MoveCause): void =>
    this.#process.surroundings.witness.moved(this.name, cause);

  /** An open stream or tunnel counts as use of its key. */
  #renewHolds(): void {
    const now = performance.now();
    for (const request of this.#process.traffic.items)
      if (request.pool === this) request.renewHold(now);
  }
}
