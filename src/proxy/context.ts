import type { Config } from '../config/schema.js';
import { routesOf } from '../config/site.js';
import type { Holds } from '../holds/holds.js';
import type { MoveCause } from '../holds/store.js';
import {
  type Observation,
  placementFor,
  type SiteSnapshot,
  type Snapshot,
} from '../pool/snapshot.js';
import { type Found, PoolFinder } from '../config/pool-finder.js';
import type { Signs } from '../routing/signs.js';
import { descriptorsForTraffic, hasFreeDescriptors } from '../system/descriptors.js';
import { type Counts, NO_POOL, type SiteTally } from '../telemetry/counts.js';
import type { Logger, LogSink } from '../telemetry/log.js';
import { Notices } from '../telemetry/notices.js';
import { Tracing } from '../telemetry/tracing.js';
import { Intake } from './intake.js';
import { PoolContext } from './pool-context.js';
import type { Request } from './request.js';
import { type Timed, Traffic } from './traffic.js';
import { Trust } from './trust.js';
import type { Upstream } from './upstream.js';
import { outOfResources } from './warnings.js';

/** Hears what only the requests of a pool can tell. */
export interface Witness {
  observed(pool: string, upstream: string, seen: Observation): void;
  /** A session has moved under the cookie store. */
  moved(pool: string, cause: MoveCause): void;
  signs(pool: string, signs: Signs): void;
}

/** What a data plane is given by the process that it runs in. */
export interface Surroundings {
  readonly log: Logger;
  readonly sink: LogSink;
  /** How many processes share the traffic. */
  readonly workers: number;
  readonly witness: Witness;
  /** The holds that go with the config that has just been published. */
  readonly holds: (pool: string) => Holds | undefined;
}

interface InFlight extends Timed {
  readonly pool: PoolContext;
  renewHold(now: number): void;
  leaveIfAt(upstreams: ReadonlySet<Upstream>): void;
}

const CHECK_MS = 100;
const SIGNS_MS = 2000;
/** An upstream may have this many unfinished requests for each that the process still has room for. */
const CROWDING = 3;
/** After this long without an answer, its requests count against `limits.connections` too. */
const SILENT_MS = 500;

/** What the requests of one process share, whatever their pool. */
export class Context {
  readonly surroundings: Surroundings;
  readonly log: Logger;
  readonly notices: Notices;
  readonly workers: number;
  readonly tracing = new Tracing();
  readonly intake = new Intake();
  readonly traffic = new Traffic<InFlight>();
  /** Stands in as the pool of a request that has none. */
  readonly nowhere: PoolContext;
  /** Attempts under way, over all pools. */
  inFlight = 0;
  /** Requests that wait for their upstream to have room. */
  queued = 0;
  /** A shutdown has waited long enough, and is ending what is left. */
  cuttingOff = false;

  config!: Config;
  port!: number;
  trust!: Trust;
  /** What ends the head of an HTTP/1 answer whose connection stays open. */
  keepAliveLines = '';
  accessLog: LogSink | undefined;
  readonly pools = new Map<string, PoolContext>();
  #finder!: PoolFinder;
  /** Set where there is nothing to find. */
  #only: Found | undefined;
  readonly #timers = [
    setInterval(() => this.#check(), CHECK_MS).unref(),
    setInterval(() => this.pools.forEach((pool) => pool.tellSigns()), SIGNS_MS).unref(),
  ];

  constructor(site: SiteSnapshot, surroundings: Surroundings) {
    this.surroundings = surroundings;
    this.workers = surroundings.workers;
    this.log = surroundings.log;
    this.notices = new Notices(this.log);
    this.nowhere = new PoolContext(NO_POOL, this);
    this.apply(site);
  }

  /** For what no pool has a part in. */
  get ownCounts(): Counts {
    return this.nowhere.ownCounts;
  }

  apply({ config, port, pools }: SiteSnapshot): void {
    this.port = port;
    if (config !== this.config) this.#configure(config);
    for (const [name, pool] of this.pools) {
      if (pools.has(name)) continue;
      this.pools.delete(name);
      pool.close();
    }
    for (const [name, snapshot] of pools) {
      if (!this.pools.has(name)) this.pools.set(name, new PoolContext(name, this));
      this.pools.get(name)!.apply(snapshot);
    }
  }

  find({ host, target }: Request): Found | undefined {
    return this.#only ?? this.#finder.find(host, target);
  }

  /** Whether one more request for this upstream would leave too little for the others. */
  isCrowdedBy({ counts, silentSince }: Upstream, pool: PoolContext, now: number): boolean {
    const own = counts.inFlight + counts.queued;
    let room = descriptorsForTraffic() / 2 - this.inFlight - this.queued;
    if (now - silentSince > SILENT_MS && (pool.upstreams.length > 1 || this.pools.size > 1))
      room = Math.min(room, this.config.limits.connections / this.workers - own);
    return own > 0 && own >= CROWDING * room;
  }

  /** With none left, Node resets each new client and tells nobody. */
  checkDescriptors(): void {
    if (hasFreeDescriptors(1)) return;
    this.ownCounts.shortages++;
    this.notices.warn(outOfResources('EMFILE'));
  }

  tally(): SiteTally {
    return new Map([this.nowhere, ...this.pools.values()].map((pool) => [pool.name, pool.tally()]));
  }

  close(): void {
    this.#timers.forEach(clearInterval);
    this.notices.close();
    for (const pool of this.pools.values()) pool.close();
  }

  #configure(config: Config): void {
    this.config = config;
    this.log.level = config.log.level;
    this.accessLog = config.log.access ? this.surroundings.sink : undefined;
    this.trust = new Trust(config.trustedProxies);
    const seconds = Math.floor(config.timeouts.keepAlive / 1000);
    this.keepAliveLines = `Keep-Alive: timeout=${seconds}\r\nConnection: keep-alive\r\n`;
    this.#finder = new PoolFinder(routesOf(config));
    this.#only = config.pools.length === 0 ? this.#finder.find('', '/') : undefined;
    this.nowhere.apply(emptyPool(config));
  }

  #check(): void {
    const now = performance.now();
    for (const pool of this.pools.values()) pool.check(now);
    if (this.inFlight > 0) this.checkDescriptors();
  }
}

/** It has the key sources of all, so that a stray request's key is masked in the log. */
function emptyPool(site: Config): Snapshot {
  const sources = [site, ...site.pools].flatMap(({ key }) => key);
  const key = [...new Map(sources.map((source) => [JSON.stringify(source), source])).values()];
  const config = { ...site, key, hold: null };
  return { config, upstreams: [], placement: placementFor([], config, undefined) };
}
