import type { Status, Warning } from '../api.js';
import type { Config } from '../config/schema.js';
import { isRedis } from '../config/store-address.js';
import { ignore } from '../errors.js';
import { Holds } from '../holds/holds.js';
import { Losses } from '../holds/losses.js';
import type { RedisStore } from '../holds/redis-store.js';
import {
  type MoveListener,
  type Claim,
  digestOf,
  type Hold,
  type MoveCause,
  noMoves,
} from '../holds/store.js';
import type { Key } from '../placement/key.js';
import type { Snapshot } from '../pool/snapshot.js';
import { within } from '../system/timer.js';
import type { Recorder } from '../telemetry/journal.js';

const LAST_REPORT_MS = 2000;
const CHECK_MS = 250;
/** A table that has been full counts as such until it is down to this. */
const ROOMY = 0.9;
/** How long a last login waits for the process that has come after this one. */
const HEIR_WAIT_MS = 3000;
/** Redis may go on losing data, or hover at its limit. That is told once in this long. */
const LINGER_MS = 10_000;
const REDIS_FULL = 'it is at its maxmemory';

type HoldSettings = NonNullable<Config['hold']>;

/** The controller's holds, which come and go with the config's `hold` section. */
export class HoldKeeper {
  /** Undefined under the cookie store too, where the clients have them. */
  holds: Holds | undefined;
  redis: RedisStore | undefined;
  /** Hears of holds that change upstream, to pass that on to the workers. */
  readonly #onMoved: MoveListener;
  readonly #journal: Recorder;
  readonly #behindWorkers: boolean;
  readonly #movedByCookie = noMoves();
  readonly #losses = new Losses();
  /** What has been told, and is still so. */
  readonly #told = new Map<Warning['type'], Warning>();
  #settings: HoldSettings | undefined;
  #departed: ReadonlyMap<string, string> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #overflows = 0;
  #wipedAt = -Infinity;
  #fullAt = -Infinity;

  constructor(journal: Recorder, behindWorkers: boolean, onMoved: MoveListener) {
    this.#onMoved = onMoved;
    this.#journal = journal;
    this.#behindWorkers = behindWorkers;
  }

  /** Whether this process has the only copy of them. */
  get isOwnStore(): boolean {
    return this.#settings?.store === 'memory';
  }

  get warnings(): Warning[] {
    const problem = this.redis?.problem;
    const lost: Warning[] =
      problem === undefined ? [] : [{ type: 'store-lost', message: redisLost(problem) }];
    return [...lost, ...this.#told.values()];
  }

  /** With Redis it waits for the first attempt to connect, so that holds outlive a restart. */
  async follow({ hold }: Config): Promise<void> {
    if (!hold) return this.close();
    this.#settings = hold;
    if (hold.store === 'cookie') return;
    if (this.holds) return this.holds.configure(hold);
    this.redis = isRedis(hold.store) ? await this.#connect(hold) : undefined;
    this.holds = new Holds(hold, this.#behindWorkers ? 1 : 0, this.redis);
    this.holds.local.onMoved(this.#onMoved);
    this.#timer = setInterval(() => this.#check(), CHECK_MS).unref();
    this.#check();
  }

  followNames({ standing }: Snapshot): void {
    this.#departed = standing?.departed;
    if (this.isOwnStore) this.holds?.followRenames(this.#departed);
  }

  countMove(cause: MoveCause): void {
    this.#movedByCookie[cause]++;
    this.#noteLosses();
  }

  /** The upstream that a key is held on, by its present name. */
  async find(key: Key): Promise<string | undefined> {
    const name = await this.holds?.find(digestOf(key));
    return name && this.#latest(name);
  }

  /** Live holds, by their upstreams' present names. */
  async counts(): Promise<Map<string, number>> {
    const counts = new Map<string, number>();
    for (const [held, count] of (await this.holds?.counts()) ?? []) {
      const name = this.#latest(held);
      counts.set(name, (counts.get(name) ?? 0) + count);
    }
    return counts;
  }

  status(
    counts: ReadonlyMap<string, number>,
    stateProblem?: string,
  ): Pick<Status, 'holds' | 'sessions'> {
    const { holds, redis } = this;
    if (!this.#settings) return { holds: null, sessions: null };
    const keys = [...counts.values()].reduce((sum, count) => sum + count, 0);
    this.#noteLosses();
    return {
      holds: redis
        ? { store: 'redis', keys, problem: redis.problem ?? (redis.full ? REDIS_FULL : undefined) }
        : { store: holds ? 'memory' : 'cookie', keys, problem: holds && stateProblem },
      sessions: {
        ...this.#totals,
        capacity: this.#settings.maxKeys,
        idle: this.#settings.idle,
        max: this.#settings.max,
        recent: this.#losses.recent(performance.now()),
      },
    };
  }

  /** From now on new holds are decided by whoever comes after this process, or again by itself. */
  deferTo(heir: ((claims: readonly Claim[]) => Promise<(Hold | null)[]>) | undefined): void {
    if (!this.holds || !this.isOwnStore) return;
    this.holds.shared = heir && {
      problem: undefined,
      onMoved: ignore,
      claim: async (claims) => (await within(HEIR_WAIT_MS, heir(claims))) ?? [],
    };
  }

  async close(): Promise<void> {
    const { holds } = this;
    this.holds = this.redis = this.#settings = undefined;
    this.#overflows = 0;
    this.#told.clear();
    clearInterval(this.#timer);
    if (holds) await within(LAST_REPORT_MS, holds.report());
    holds?.close();
  }

  #latest(name: string): string {
    return this.#departed?.get(name) ?? name;
  }

  get #totals(): Pick<NonNullable<Status['sessions']>, 'moved' | 'evicted' | 'unheld'> {
    const overflow = (this.redis ?? this.holds?.local)?.overflow ?? { evicted: 0, unheld: 0 };
    return { moved: { ...(this.holds?.moved ?? this.#movedByCookie) }, ...overflow };
  }

  #noteLosses(): void {
    const { moved, evicted } = this.#totals;
    const total = Object.values(moved).reduce((sum, count) => sum + count, evicted);
    this.#losses.note(total, performance.now());
  }

  #check(): void {
    this.#noteLosses();
    const { redis } = this;
    const { size, overflow } = redis ?? this.holds!.local;
    const { maxKeys } = this.#settings!;
    const now = performance.now();
    const overflowed = overflow.evicted + overflow.unheld > this.#overflows;
    this.#overflows = overflow.evicted + overflow.unheld;
    if (redis?.full) this.#fullAt = now;
    this.#tell(
      'holds-full',
      overflowed || (this.#told.has('holds-full') && size >= ROOMY * maxKeys),
      `the table of holds is full at ${maxKeys} keys, so some keys get no hold or lose theirs. Raise hold.maxKeys or lower hold.idle, unless a client is making keys up`,
    );
    this.#tell(
      'store-full',
      now - this.#fullAt < LINGER_MS,
      'Redis is at its maxmemory, so new holds are local. Give it more memory, or lower hold.maxKeys or hold.idle',
    );
    this.#tell(
      'store-wiped',
      now - this.#wipedAt < LINGER_MS,
      'Redis has lost data, and the replicas are putting back the holds that they know. Look for a restart, a failover, a flush or eviction',
    );
    this.#tell(
      'store-evicts',
      redis?.evictionPolicy !== undefined,
      `Redis's maxmemory-policy is ${redis?.evictionPolicy ?? ''}, under which it can drop holds. Set it to noeviction`,
    );
  }

  #tell(type: Warning['type'], isSo: boolean, message: string): void {
    if (!isSo) return void this.#told.delete(type);
    if (!this.#told.has(type)) this.#journal.record({ type, cause: 'the store of holds', message });
    this.#told.set(type, { type, message });
  }

  async #connect(hold: HoldSettings): Promise<RedisStore> {
    const { RedisStore } = await import('../holds/redis-store.js');
    const store = new RedisStore(hold, (cause) => {
      this.#journal.record(
        cause === undefined
          ? {
              type: 'store-recovered',
              cause: 'it answers in time',
              message: 'holds are shared through Redis again',
            }
          : { type: 'store-lost', cause, message: redisLost(cause) },
      );
    });
    store.onWiped = () => {
      this.#wipedAt = performance.now();
      // At once, so that no status has the counts that the loss left without the warning.
      if (this.holds) this.#check();
    };
    await store.start();
    return store;
  }
}

function redisLost(cause: string): string {
  return `Redis is out of reach (${cause}), so holds are local for now`;
}
