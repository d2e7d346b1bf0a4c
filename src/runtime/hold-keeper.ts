import type { Status, Warning } from '../api.js';
import type { Config } from '../config/schema.js';
import { ignore } from '../errors.js';
import { Holds } from '../holds/holds.js';
import { type Claim, digestOf, type Hold, type SharedStore } from '../holds/store.js';
import type { Key } from '../placement/key.js';
import type { Snapshot } from '../pool/snapshot.js';
import { within } from '../system/timer.js';
import type { Journal } from '../telemetry/journal.js';

const LAST_REPORT_MS = 2000;
const CHECK_MS = 500;
/** A table that has been full counts as such until it is down to this. */
const ROOMY = 0.9;
/** How long a last login waits for the process that has come after this one. */
const HEIR_WAIT_MS = 3000;

type HoldSettings = NonNullable<Config['hold']>;

/** The controller's holds, which come and go with the config's `hold` section. */
export class HoldKeeper {
  holds: Holds | undefined;
  /** Hears of holds that change upstream, to pass that on to the workers. */
  onMoved: ((digest: string, upstream: string) => void) | undefined;
  readonly #journal: Journal;
  readonly #behindWorkers: boolean;
  #settings: HoldSettings | undefined;
  #departed: ReadonlyMap<string, string> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #overflows = 0;
  #full: Warning | undefined;

  constructor(journal: Journal, behindWorkers: boolean) {
    this.#journal = journal;
    this.#behindWorkers = behindWorkers;
  }

  /** Whether this process has the only copy of them. */
  get isOwnStore(): boolean {
    return this.#settings?.store === 'memory';
  }

  get warnings(): Warning[] {
    const problem = this.isOwnStore ? undefined : this.holds?.shared?.problem;
    const lost: Warning[] =
      problem === undefined ? [] : [{ type: 'store-lost', message: redisLost(problem) }];
    return [...lost, ...(this.#full ? [this.#full] : [])];
  }

  /** With Redis it waits for the first attempt to connect, so that holds outlive a restart. */
  async follow({ hold }: Config): Promise<void> {
    if (!hold) return this.close();
    this.#settings = hold;
    if (this.holds) return this.holds.configure(hold);
    const shared = hold.store === 'memory' ? undefined : await this.#connect(hold);
    this.holds = new Holds(hold, this.#behindWorkers ? 1 : 0, shared);
    this.holds.local.onMoved((digest, upstream) => this.onMoved?.(digest, upstream));
    this.#timer = setInterval(() => this.#checkRoom(), CHECK_MS).unref();
  }

  followNames({ standing }: Snapshot): void {
    this.#departed = standing?.departed;
    if (this.isOwnStore) this.holds?.followRenames(this.#departed);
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
    const { holds } = this;
    if (!holds) return { holds: null, sessions: null };
    const keys = [...counts.values()].reduce((sum, count) => sum + count, 0);
    return {
      holds: this.isOwnStore
        ? { store: 'memory', keys, problem: stateProblem }
        : { store: 'redis', keys, problem: holds.shared?.problem },
      sessions: {
        moved: { ...holds.moved },
        ...holds.local.overflow,
        capacity: this.#settings!.maxKeys,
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
    this.holds = this.#settings = this.#full = undefined;
    this.#overflows = 0;
    clearInterval(this.#timer);
    if (holds) await within(LAST_REPORT_MS, holds.report());
    holds?.close();
  }

  #latest(name: string): string {
    return this.#departed?.get(name) ?? name;
  }

  #checkRoom(): void {
    const { size, overflow } = this.holds!.local;
    const { maxKeys } = this.#settings!;
    const before = this.#overflows;
    this.#overflows = overflow.evicted + overflow.unheld;
    if (size < ROOMY * maxKeys) this.#full = undefined;
    if (this.#full ?? this.#overflows === before) return;
    const message = `the table of holds is full at ${maxKeys} keys, so some keys get no hold or lose theirs. Raise hold.maxKeys or lower hold.idle, unless a client is making keys up`;
    this.#full = { type: 'holds-full', message };
    this.#journal.record({ ...this.#full, cause: 'hold.maxKeys' });
  }

  async #connect(hold: HoldSettings): Promise<SharedStore> {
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
    await store.start();
    return store;
  }
}

function redisLost(cause: string): string {
  return `Redis is out of reach (${cause}), so holds are local for now`;
}
