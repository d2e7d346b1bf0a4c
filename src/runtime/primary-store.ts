import { ignore } from '../errors.js';
import type { Claim, Digest, Hold, MoveListener, SharedStore } from '../holds/store.js';
import { within } from '../system/timer.js';
import type { Logger } from '../telemetry/log.js';
import type { Channel } from './channel.js';
import type { PrimaryCalls, WorkerCalls } from './protocol.js';

/** The primary may itself be waiting for Redis, or building a ring. */
const ALLOWANCE_MS = 300;

/**
 * The primary's holds, as a worker asks for them. One late answer puts it out of use, so that no
 * further request waits for it, until that answer comes.
 */
export class PrimaryStore implements SharedStore {
  problem: string | undefined;
  moved: MoveListener = ignore;
  readonly #primary: Channel<PrimaryCalls, WorkerCalls>;
  readonly #pool: string;
  readonly #log: Logger;
  #patience = ALLOWANCE_MS;

  constructor(primary: Channel<PrimaryCalls, WorkerCalls>, pool: string, log: Logger) {
    this.#pool = pool;
    this.#primary = primary;
    this.#log = log;
  }

  setTimeout(holdTimeout: number): void {
    this.#patience = holdTimeout + ALLOWANCE_MS;
  }

  claim(claims: readonly Claim[]): Promise<(Hold | null)[]> {
    return this.#inTime(this.#primary.call('claim', { pool: this.#pool, claims }));
  }

  find(digest: Digest): Promise<string | undefined> {
    return this.#inTime(this.#primary.call('find', { pool: this.#pool, digest }));
  }

  onMoved(listener: MoveListener): void {
    this.moved = listener;
  }

  async #inTime<T>(call: Promise<T>): Promise<T> {
    const answer = await within(
      this.#patience,
      call.then((value) => ({ value })),
    );
    if (answer) return answer.value;
    const cause = `no answer in ${this.#patience}ms`;
    if (this.problem === undefined) {
      this.problem = cause;
      this.#log.warn(
        { event: 'primary-stalled', cause },
        `the primary process stalled (${cause}), so worker ${process.pid} made holds alone meanwhile`,
      );
      void call.catch(ignore).then(() => (this.problem = undefined));
    }
    throw new Error(cause);
  }
}
