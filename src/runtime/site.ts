import { isDeepStrictEqual } from 'node:util';
import { storeChanges } from '../config/restart.js';
import type { Config } from '../config/schema.js';
import { poolsOf } from '../config/site.js';
import { messageOf, RingwayError } from '../errors.js';
import type { MoveListener } from '../holds/store.js';
import { hasPools, sitePlan } from '../planning/site-plan.js';
import { discover, type Membership, requireResolved } from '../pool/discovery.js';
import { refuseLoop } from '../pool/members.js';
import type { SiteSnapshot } from '../pool/snapshot.js';
import type { StateFolder } from '../state/folder.js';
import type { SiteTally } from '../telemetry/counts.js';
import { type Journal, PoolJournal } from '../telemetry/journal.js';
import {
  comingsAndGoings,
  measureChange,
  type Outcome,
  tellChange,
  unlessBack,
} from './changes.js';
import { type Applied, PoolController } from './pool-controller.js';

/** What the pools need of the proxy that they are part of. */
export interface Proxy {
  readonly journal: Journal;
  readonly behindWorkers: boolean;
  /** Puts `snapshot` into effect. The promise is for those who must know that it is. */
  publish(): Promise<unknown>;
  /** Undefined until there is a data plane. */
  tally(): Promise<SiteTally | undefined>;
  /** Undefined if this config keeps no state, or this process may not take it now. */
  stateFolder(config: Config): StateFolder | undefined;
  holdMoved(pool: string, ...move: Parameters<MoveListener>): void;
}

/** A config, and what its pools' lookups came to. */
export interface Prospect {
  readonly config: Config;
  readonly memberships: ReadonlyMap<string, Membership>;
}

/** All the pools of a proxy. A new config reaches them at one instant, and otherwise each goes its own way. */
export class Site {
  config: Config;
  port: number;
  pools: ReadonlyMap<string, PoolController> = new Map();
  /** Those that have left the file. They keep their holds for the grace, in case that was a slip. */
  readonly #leaving = new Map<string, { pool: PoolController; timer: NodeJS.Timeout }>();
  readonly #closing = new Map<string, Promise<void>>();
  readonly #proxy: Proxy;
  /** The config that is being taken up, or else the present one. */
  #coming: Config;

  constructor(config: Config, proxy: Proxy) {
    this.config = this.#coming = config;
    this.port = config.listen.port;
    this.#proxy = proxy;
  }

  get snapshot(): SiteSnapshot {
    const pools = new Map([...this.pools].map(([name, { pool }]) => [name, pool.snapshot]));
    return { config: this.config, port: this.port, pools };
  }

  /** With those that have just left, whose requests may still be finishing. */
  get all(): PoolController[] {
    return [...this.pools.values(), ...[...this.#leaving.values()].map(({ pool }) => pool)];
  }

  find(name: string): PoolController | undefined {
    return this.pools.get(name) ?? this.#leaving.get(name)?.pool;
  }

  async start(): Promise<void> {
    await this.#apply(await this.#lookUp(this.config));
  }

  /** Rejects, with nothing changed, if the config cannot be applied. */
  async consider(config: Config): Promise<Prospect> {
    const prospect = await this.#lookUp(config);
    for (const [name, membership] of prospect.memberships) {
      try {
        refuseLoop(config.listen, membership.members);
        // A mistyped name must not empty a pool that is serving.
        if (membership.members.length === 0 && this.pools.get(name)?.names.length)
          requireResolved(membership);
      } catch (error) {
        throw hasPools(config) ? new RingwayError(`pool ${name}: ${messageOf(error)}`) : error;
      }
    }
    return prospect;
  }

  async reload(prospect: Prospect, cause: string): Promise<Outcome> {
    const [before, after] = [this.config, prospect.config];
    const outcomes = new Map<string, Outcome>();
    for (const [pool, { change, sessions }] of await this.#apply(prospect)) {
      const [was, now] = change;
      const same =
        hasPools(before, after) &&
        was.placement === now.placement &&
        isDeepStrictEqual(was.config, now.config);
      // A plan takes milliseconds, which a thousand pools would make seconds.
      if (same && outcomes.size > 0) continue;
      const outcome = await measureChange(was, now);
      if (!same) tellChange(pool.journal, 'reload', cause, change, outcome);
      outcomes.set(pool.name, { ...outcome, sessions });
    }
    if (!hasPools(before, after)) return [...outcomes.values()][0]!;

    const plan = sitePlan(before, after, outcomes);
    const names = (config: Config): string[] =>
      [...poolsOf(config).keys()].map((name) => `the pool ${name}`);
    const lead = `reloaded by ${cause}${comingsAndGoings(names(before), names(after), 'pools')}`;
    const message = [lead, ...plan.rerouted!.map((text) => text.slice(0, -1))].join('. ');
    this.#proxy.journal.record({ type: 'reload', cause, message });
    return { movedNow: 1, down: [], ...outcomes.get(plan.pool ?? ''), ...plan };
  }

  /** Has each pool that does not yet keep its state do so, if it may. */
  async keepState(inherited = false, pools = [...this.pools.values()]): Promise<void> {
    const folder = this.#proxy.stateFolder(this.#coming);
    if (folder) await Promise.all(pools.map((pool) => pool.keepStateIn(folder, inherited)));
  }

  /** Resolves once no pool's members will change any more. */
  async freeze(): Promise<void> {
    for (const { timer } of this.#leaving.values()) clearTimeout(timer);
    await Promise.all(this.all.map(({ roster }) => roster.pause()));
  }

  async close(): Promise<void> {
    await Promise.all([...this.all.map((pool) => pool.close()), ...this.#closing.values()]);
  }

  async #lookUp(config: Config): Promise<Prospect> {
    const found = [...poolsOf(config)].map(
      async ([name, own]) =>
        [name, await discover(own, this.find(name)?.roster.membership)] as const,
    );
    return { config, memberships: new Map(await Promise.all(found)) };
  }

  /** Gives what has happened to each pool that stays. */
  async #apply({ config, memberships }: Prospect): Promise<Map<PoolController, Applied>> {
    this.#coming = config;
    const next = await Promise.all(
      [...poolsOf(config)].map(async ([name, own]) => {
        const known = this.pools.get(name);
        const pool = known ?? (await this.#newcomer(name, own));
        await pool.roster.pause();
        pool.roster.adopt(memberships.get(name)!, own);
        const commit = await pool.prepare(own, memberships.get(name)!.members);
        if (known) return { pool, commit };
        // No request knows of it yet, and the first must find its holds and modes in place.
        await commit()();
        await this.keepState(false, [pool]);
        return { pool };
      }),
    );

    // Nothing is awaited here, so no request meets one pool's match with another's upstreams.
    const committed = next.map(({ pool, commit }) => ({ pool, settle: commit?.() }));
    const gone = [...this.pools.values()].filter(({ name }) => !poolsOf(config).has(name));
    this.config = config;
    this.pools = new Map(next.map(({ pool }) => [pool.name, pool]));
    const published = this.#proxy.publish();
    const dismissed = gone.map((pool) => this.#dismiss(pool));
    const settling = committed.flatMap(({ pool, settle }) =>
      settle ? settle().then((applied) => [pool, applied!] as const) : [],
    );

    const applied = new Map(await Promise.all(settling));
    // A reload that turns holds on turns the state on too.
    await Promise.all([published, this.keepState(), ...dismissed]);
    for (const pool of this.pools.values()) pool.roster.resume(pool.config);
    return applied;
  }

  async #newcomer(name: string, { hold }: Config): Promise<PoolController> {
    const returning = this.#leaving.get(name);
    if (returning && storeChanges(returning.pool.config.hold, hold).length === 0) {
      clearTimeout(returning.timer);
      this.#leaving.delete(name);
      return returning.pool;
    }
    this.#forget(name);
    await this.#closing.get(name); // Its files must not have two writers.
    const proxy = this.#proxy;
    return new PoolController(name, {
      journal: new PoolJournal(proxy.journal, () =>
        hasPools(this.config, this.#coming) ? name : undefined,
      ),
      behindWorkers: proxy.behindWorkers,
      publish: async () => this.pools.has(name) && proxy.publish(),
      tally: async () => (await proxy.tally())?.get(name),
      holdMoved: (...move) => proxy.holdMoved(name, ...move),
    });
  }

  async #dismiss(pool: PoolController): Promise<void> {
    const grace = pool.config.hold?.grace ?? 0;
    const timer = setTimeout(() => this.#forget(pool.name), grace).unref();
    this.#leaving.set(pool.name, { pool, timer });
    const [counts] = await Promise.all([pool.keeper.counts(), pool.roster.pause()]);
    const held = [...counts.values()].reduce((sum, count) => sum + count, 0);
    if (held === 0) return;
    const message = `${held} live sessions are in the pool ${pool.name}, which has left the file${unlessBack('it is', grace)}`;
    this.#proxy.journal.record({ type: 'sessions-at-risk', cause: 'a pool was removed', message });
  }

  #forget(name: string): void {
    const leaver = this.#leaving.get(name);
    if (!leaver) return;
    clearTimeout(leaver.timer);
    this.#leaving.delete(name);
    this.#closing.set(
      name,
      leaver.pool.close().finally(() => this.#closing.delete(name)),
    );
  }
}
