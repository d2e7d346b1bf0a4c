import type { Status } from '../api.js';
import type { Config } from '../config/schema.js';
import { Holds } from '../holds/holds.js';
import type { SharedStore } from '../holds/store.js';
import { within } from '../system/timer.js';
import type { Journal } from '../telemetry/journal.js';

const LAST_REPORT_MS = 2000;

/** The controller's holds, which come and go with the config's `hold` section. */
export class HoldKeeper {
  holds: Holds | undefined;
  /** Hears of holds that change upstream, to pass that on to the workers. */
  onMoved: ((digest: string, upstream: string) => void) | undefined;
  readonly #journal: Journal;
  readonly #behindWorkers: boolean;

  constructor(journal: Journal, behindWorkers: boolean) {
    this.#journal = journal;
    this.#behindWorkers = behindWorkers;
  }

  /** With Redis it waits for the first attempt to connect, so that holds outlive a restart. */
  async follow({ hold }: Config): Promise<void> {
    if (!hold) return this.close();
    if (this.holds) return this.holds.configure(hold);
    const shared = hold.store === 'memory' ? undefined : await this.#connect(hold);
    this.holds = new Holds(hold, this.#behindWorkers ? 1 : 0, shared);
    this.holds.local.onMoved((digest, upstream) => this.onMoved?.(digest, upstream));
  }

  async status(): Promise<{ holds: Status['holds']; counts: Map<string, number> }> {
    const { holds } = this;
    if (!holds) return { holds: null, counts: new Map() };
    const counts = await holds.counts();
    const keys = [...counts.values()].reduce((sum, count) => sum + count, 0);
    return {
      holds: { store: holds.shared ? 'redis' : 'memory', keys, problem: holds.shared?.problem },
      counts,
    };
  }

  async close(): Promise<void> {
    const { holds } = this;
    this.holds = undefined;
    if (holds) await within(LAST_REPORT_MS, holds.report());
    holds?.close();
  }

  async #connect(hold: NonNullable<Config['hold']>): Promise<SharedStore> {
    const { RedisStore } = await import('../holds/redis-store.js');
    const store = new RedisStore(hold, (cause) => {
      this.#journal.record(
        cause === undefined
          ? {
              type: 'store-recovered',
              cause: 'it answers in time',
              message: 'holds are shared through Redis again',
            }
          : {
              type: 'store-lost',
              cause,
              message: `Redis is out of reach (${cause}), so holds are local for now`,
            },
      );
    });
    await store.start();
    return store;
  }
}
