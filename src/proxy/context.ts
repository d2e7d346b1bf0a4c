import type { Config } from '../config/schema.js';
import type { Holds } from '../holds/holds.js';
import { CookieStore } from '../holds/cookie-store.js';
import { Seal } from '../holds/hold-cookie.js';
import { type MoveCause, reportInterval } from '../holds/store.js';
import type { Snapshot } from '../pool/snapshot.js';
import { type Signs, SignWatch } from '../routing/signs.js';
import { Sources } from '../routing/sources.js';
import { StreamFollower } from './stream-follower.js';
import { RetryBudget } from '../routing/retries.js';
import { Router } from '../routing/router.js';
import { Strangers } from '../routing/strangers.js';
import { descriptorsForTraffic, hasFreeDescriptors } from '../system/descriptors.js';
import { Notices } from '../telemetry/notices.js';
import { emptyCounts, NO_UPSTREAM, type Tally } from '../telemetry/counts.js';
import type { Logger, LogSink } from '../telemetry/log.js';
import { Tracing } from '../telemetry/tracing.js';
import { Intake } from './intake.js';
import { type Timed, Traffic } from './traffic.js';
import { Trust } from './trust.js';
import { type Observer, Upstream } from './upstream.js';
import { outOfResources } from './warnings.js';

/** What a data plane is given by the process that it runs in. */
export interface Surroundings {
  readonly log: Logger;
  readonly sink: LogSink;
  readonly observer: Observer;
  /** How many processes share the traffic. */
  readonly workers: number;
  /** The holds that go with the config that has just been published. */
  readonly holds: () => Holds | undefined;
  /** Hears of the sessions that move under the cookie store, which nobody else sees. */
  readonly onMoved: (cause: MoveCause) => void;
  readonly onSigns: (signs: Signs) => void;
}

interface InFlight extends Timed {
  renewHold(now: number): void;
  leaveIfAt(upstreams: ReadonlySet<Upstream>): void;
}

const CHECK_MS = 100;
const SIGNS_MS = 2000;
/** An upstream may have this many unfinished requests for each that the process still has room for. */
const CROWDING = 3;
/** After this long without an answer, its requests count against `limits.connections` too. */
const SILENT_MS = 500;

/** What the requests of one process share. `apply` replaces all that follows from a snapshot. */
export class Context {
  readonly log: Logger;
  readonly notices: Notices;
  readonly observer: Observer;
  readonly workers: number;
  readonly tracing = new Tracing();
  readonly intake = new Intake();
  readonly traffic = new Traffic<InFlight>();
  readonly strangers = new Strangers();
  readonly signs = new SignWatch();
  readonly follower = new StreamFollower();
  readonly budget = new RetryBudget();
  /** For the answers that no upstream had a part in. */
  readonly ownCounts = emptyCounts();
  /** Attempts under way, over all upstreams. */
  inFlight = 0;
  /** Requests that wait for their upstream to have room. */
  queued = 0;
  /** A shutdown has waited long enough, and is ending what is left. */
  cuttingOff = false;

  config!: Config;
  router!: Router;
  sources!: Sources;
  trust!: Trust;
  /** What ends the head of an HTTP/1 answer whose connection stays open. */
  keepAliveLines = '';
  holds: Holds | undefined;
  cookieStore: CookieStore | undefined;
  accessLog: LogSink | undefined;
  /** In the order of the snapshot. */
  upstreams: readonly Upstream[] = [];
  readonly #checks = setInterval(() => this.#check(), CHECK_MS).unref();
  readonly #currentHolds: Surroundings['holds'];
  readonly #onMoved: Surroundings['onMoved'];
  readonly #sink: LogSink;
  readonly #signsTimer: NodeJS.Timeout;
  #seal: Seal | undefined;
  #holdTimer: NodeJS.Timeout | undefined;

  constructor(
    snapshot: Snapshot,
    { log, sink, observer, workers, holds, onMoved, onSigns }: Surroundings,
  ) {
    this.#signsTimer = setInterval(() => {
      const signs = this.signs.take();
      if (signs) onSigns(signs);
    }, SIGNS_MS).unref();
    this.#onMoved = onMoved;
    this.#currentHolds = holds;
    this.workers = workers;
    this.log = log;
    this.#sink = sink;
    this.notices = new Notices(log);
    this.observer = observer;
    this.apply(snapshot);
  }

  apply(snapshot: Snapshot): void {
    const { config } = snapshot;
    if (config !== this.config) {
      this.config = config;
      this.log.level = config.log.level;
      this.accessLog = config.log.access ? this.#sink : undefined;
      this.sources = new Sources(config);
      this.signs.follow(config.key);
      this.trust = new Trust(config.trustedProxies);
      const seconds = Math.floor(config.timeouts.keepAlive / 1000);
      this.keepAliveLines = `Keep-Alive: timeout=${seconds}\r\nConnection: keep-alive\r\n`;
      this.holds = config.hold ? this.#currentHolds() : undefined;
      this.#seal = config.hold?.store === 'cookie' ? new Seal(config.hold.secret!) : undefined;
      clearInterval(this.#holdTimer);
      if (config.hold && this.holds)
        this.#holdTimer = setInterval(
          () => this.#renewHolds(),
          reportInterval(config.hold),
        ).unref();
    }
    const lapsedBefore = (this.router as Router | undefined)?.snapshot.standing?.lapsed;
    const hasJustLapsed = (name: string): boolean =>
      snapshot.standing?.lapsed.has(name) === true && !lapsedBefore?.has(name);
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
      if (hung.size > 0) for (const request of [...this.traffic.items]) request.leaveIfAt(hung);
    });
  }

  /** Whether one more request for this upstream would leave too little for the others. */
  isCrowdedBy({ counts, silentSince }: Upstream, now: number): boolean {
    const own = counts.inFlight + counts.queued;
    let room = descriptorsForTraffic() / 2 - this.inFlight - this.queued;
    if (now - silentSince > SILENT_MS && this.upstreams.length > 1)
      room = Math.min(room, this.config.limits.connections / this.workers - own);
    return own > 0 && own >= CROWDING * room;
  }

  /** With none left, Node resets each new client and tells nobody. */
  checkDescriptors(): void {
    if (hasFreeDescriptors(1)) return;
    this.ownCounts.shortages++;
    this.notices.warn(outOfResources('EMFILE'));
  }

  #check(): void {
    const now = performance.now();
    for (const upstream of this.upstreams) upstream.checkForStall(now);
    this.follower.check(now);
    if (this.inFlight > 0) this.checkDescriptors();
  }

  tally(): Tally {
    const tally: Tally = new Map(this.upstreams.map(({ name, counts }) => [name, counts]));
    return tally.set(NO_UPSTREAM, this.ownCounts);
  }

  close(): void {
    clearInterval(this.#checks);
    clearInterval(this.#signsTimer);
    this.notices.close();
    clearInterval(this.#holdTimer);
    for (const upstream of this.upstreams) upstream.retire();
  }

  /** An open stream or tunnel counts as use of its key. */
  #renewHolds(): void {
    const now = performance.now();
    for (const request of this.traffic.items) request.renewHold(now);
  }
}
