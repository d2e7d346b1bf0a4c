import { locate } from '../admin/location.js';
import { pictureOf } from '../admin/picture.js';
import { describeUpstreams, totalsOf } from '../admin/status.js';
import type { Location, ModeChange, Picture, PoolView, Reload } from '../api.js';
import type { Config } from '../config/schema.js';
import type { Mode } from '../config/upstreams.js';
import type { MemoryStore } from '../holds/memory-store.js';
import type { Key } from '../placement/key.js';
import { Census, Surveyor } from '../pool/census.js';
import { fingerprintOf, type UpstreamSpec } from '../pool/members.js';
import { type Change, type Override, Pool, type PoolMemory } from '../pool/pool.js';
import type { Snapshot } from '../pool/snapshot.js';
import { NO_UPSTREAM, type Tally } from '../telemetry/counts.js';
import type { PoolJournal } from '../telemetry/journal.js';
import type { MoveListener } from '../holds/store.js';
import type { StateFolder } from '../state/folder.js';
import { countAffected, measureChange, tellChange } from './changes.js';
import { drainingIn, DrainTimes, type HeldSessions } from './drain-times.js';
import { Fleet } from './fleet.js';
import { HoldKeeper } from './hold-keeper.js';
import { KeyAdviser } from './key-adviser.js';
import { Roster } from './roster.js';
import { StateKeeper, type Subject } from './state-keeper.js';

/** What a pool needs of the site that it is part of. */
export interface Setting {
  readonly journal: PoolJournal;
  readonly behindWorkers: boolean;
  /** Puts its snapshot into effect. The promise is for those who must know that it is. */
  publish(): Promise<unknown>;
  /** Undefined until there is a data plane. */
  tally(): Promise<Tally | undefined>;
  readonly holdMoved: MoveListener;
}

export interface Applied {
  readonly change: readonly [before: Snapshot, after: Snapshot];
  /** What it did to live sessions. */
  readonly sessions: Reload['sessions'];
}

/** Publishes and tells of a change. Undefined for a pool's first members. */
type Settle = () => Promise<Applied | undefined>;

/** One pool's members, health, modes and holds. Each change to them is published, and told. */
export class PoolController implements Subject {
  readonly name: string;
  readonly journal: PoolJournal;
  readonly pool = new Pool((change) => this.#changed(change));
  readonly keeper: HoldKeeper;
  readonly roster: Roster;
  readonly adviser: KeyAdviser;
  state: StateKeeper | undefined;
  readonly #setting: Setting;
  readonly #drainTimes = new DrainTimes();
  #fleet: Fleet | undefined;
  readonly #surveyor = new Surveyor();
  #published: Promise<unknown> | undefined;

  constructor(name: string, setting: Setting) {
    this.name = name;
    this.#setting = setting;
    this.journal = setting.journal;
    this.keeper = new HoldKeeper(this.journal, setting.behindWorkers, setting.holdMoved);
    this.roster = new Roster(this.journal, (members) => this.#rediscovered(members));
    this.adviser = new KeyAdviser(this.journal);
  }

  get config(): Config {
    return this.pool.snapshot.config;
  }

  get members(): readonly UpstreamSpec[] {
    return this.pool.snapshot.upstreams;
  }

  get names(): string[] {
    return this.members.map(({ name }) => name);
  }

  get holds(): MemoryStore | undefined {
    return this.keeper.isOwnStore ? this.keeper.holds?.local : undefined;
  }

  get memory(): PoolMemory {
    return this.pool.memory;
  }

  restore(memory: PoolMemory): readonly Override[] {
    return this.pool.restore(memory);
  }

  /** Does all that is slow. The function that it gives then makes the change, with nothing awaited. */
  async prepare(config: Config, members: readonly UpstreamSpec[]): Promise<() => Settle> {
    const counts = await this.keeper.counts();
    if (!config.hold) await this.#leaveFleet();
    await this.keeper.follow(config);
    const replace = await this.pool.prepare(config, members);
    return () => {
      const [before, after] = replace();
      return () => this.#settle(before, after, counts);
    };
  }

  async #settle(
    before: Snapshot | undefined,
    after: Snapshot,
    counts: ReadonlyMap<string, number>,
  ): ReturnType<Settle> {
    this.#publish();
    const known = new Map(before?.upstreams.map(({ name, health }) => [name, health]));
    for (const { name, health } of after.upstreams) {
      if (health !== (known.get(name) ?? 'up'))
        this.#record({ upstream: name, to: health, cause: this.pool.why(name) });
    }
    const sessions = before && countAffected(this.journal, [before, after], counts);
    await this.#joinFleet();
    await this.#published;
    return before && { change: [before, after], sessions };
  }

  async #rediscovered(members: readonly UpstreamSpec[]): Promise<void> {
    const commit = await this.prepare(this.config, members);
    const { change } = (await commit()())!;
    tellChange(this.journal, 'discovery', 'DNS', change, await measureChange(...change));
  }

  /** `inherited` means that it has everything already, from the folder's last owner. */
  async keepStateIn(folder: StateFolder, inherited: boolean): Promise<void> {
    if (!this.state)
      await (this.state = new StateKeeper(folder, this, this.journal)).open(inherited);
  }

  async close(): Promise<void> {
    await this.roster.pause();
    await this.state?.release();
    await this.#fleet?.close();
    this.pool.close();
    await this.keeper.close();
  }

  /** Its first heartbeat brings the modes that were set before this replica began. */
  async #joinFleet(): Promise<void> {
    const { redis } = this.keeper;
    if (!redis) return;
    this.#fleet ??= new Fleet(redis.connection, this.pool, this.journal, () =>
      this.#setting.tally(),
    );
    await this.#fleet.beat();
  }

  async #leaveFleet(): Promise<void> {
    if (!this.#fleet) return;
    await this.#fleet.close();
    this.#fleet = undefined;
    this.pool.followFleet(undefined, new Map());
  }

  async status(tally: Tally): Promise<PoolView> {
    const held = await this.#heldSessions();
    const { counts } = held;
    const { config, upstreams } = this.pool.snapshot;
    const { census } = this.#surveyor;
    const timesLeft = this.#drainTimes.estimate(this.pool.snapshot, held, tally);
    const fleet = this.#fleet;
    return {
      fingerprint: fingerprintOf(upstreams, config),
      algorithm: config.hash.algorithm,
      upstreams: describeUpstreams(this.pool, census, tally, counts, timesLeft).map((upstream) =>
        fleet && upstream.mode !== 'active'
          ? { ...upstream, elsewhere: fleet.elsewhere(upstream.name) }
          : upstream,
      ),
      replicas: fleet?.replicas ?? [],
      warnings: [this.state, this.keeper, fleet, this.adviser].flatMap(
        (part) => part?.warnings ?? [],
      ),
      unserved: census.unserved(),
      unrouted: totalsOf(tally.get(NO_UPSTREAM)!),
      lookups: this.roster.membership.lookups,
      ...this.keeper.status(counts, this.state?.problem),
    };
  }

  /** The slow part of `status`, for a caller that wants to choose when that is done. */
  survey(): void {
    this.#surveyor.census.shares();
  }

  picture(): Picture {
    return pictureOf(this.pool.snapshot, this.#surveyor.census);
  }

  async locate(key: Key): Promise<Location> {
    const held = await this.keeper.find(key);
    return locate(this.pool.snapshot, key, held);
  }

  findHolds(keys: readonly Key[]): Promise<(string | null)[]> {
    return Promise.all(keys.map(async (key) => (await this.keeper.find(key)) ?? null));
  }

  async previewMode(name: string, mode: Mode): Promise<ModeChange> {
    const sessions = await this.#sessionsOn(name);
    const { snapshot } = this.pool;
    const upstreams = snapshot.upstreams.map((state) =>
      state.name === name ? { ...state, mode } : state,
    );
    const { census } = this.#surveyor;
    const next = new Census({ ...snapshot, upstreams }, census);
    return { name, mode, moved: next.movedSince(census), unserved: next.unserved(), sessions };
  }

  async setMode(name: string, mode: Mode): Promise<ModeChange | undefined> {
    const sessions = await this.#sessionsOn(name);
    if (!(await this.pool.prepareMode(name, mode))) return undefined;
    const before = this.#surveyor.census;
    const held = sessions === undefined ? '' : `, with ${sessions} live sessions`;
    this.pool.setMode(name, mode, `set through the admin API${held}`);
    const { census } = this.#surveyor;
    await Promise.all([this.#published, this.#fleet?.declareMode(name, mode)]);
    return { name, mode, moved: census.movedSince(before), unserved: census.unserved(), sessions };
  }

  async #sessionsOn(name: string): Promise<number | undefined> {
    return this.keeper.holds && ((await this.keeper.counts()).get(name) ?? 0);
  }

  async #heldSessions(): Promise<HeldSessions> {
    const counts = await this.keeper.counts();
    const isWanted = drainingIn(this.pool.snapshot).some((name) => counts.has(name));
    return { counts, timesLeft: isWanted ? await this.holds?.timesLeft() : undefined };
  }

  #changed(change: Change | undefined): void {
    if (!change) return this.#publish();
    const before = this.#surveyor.census;
    this.#publish();
    this.#record(change, this.#surveyor.census.movedSince(before));
  }

  #publish(): void {
    const { snapshot } = this.pool;
    this.keeper.followNames(snapshot);
    this.adviser.follow(snapshot.config);
    this.#published = Promise.all([this.#setting.publish(), this.state?.save()]);
    this.#fleet?.hurry();
    this.#drainTimes.follow(snapshot);
    this.#surveyor.follow(snapshot);
  }

  #record({ upstream, to, cause }: Change, moved?: number): void {
    this.journal.record({
      type: to,
      upstream,
      cause,
      moved,
      message: `${upstream} is ${to} (${cause})`,
    });
  }
}
