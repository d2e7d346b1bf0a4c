import { MemoryStore } from './memory-store.js';
import {
  type Claim,
  type Digest,
  type Hold,
  type HoldBook,
  noMoves,
  type Policy,
  reportInterval,
  type SharedStore,
} from './store.js';

const REPORT_BATCH = 500;
const SWEEP_MS = 5000;

/**
 * One process's holds: a store in memory, in front of a shared one if there is any. A key that is
 * known here is answered here, and its use is reported in the background. Only a new or moved hold
 * waits for the shared store, and not while that is out of reach.
 *
 * They stack: a worker's are in front of the primary's, which may be in front of Redis.
 */
export class Holds implements HoldBook {
  readonly local: MemoryStore;
  /** A process that is leaving sets this to whoever comes after it. */
  shared: SharedStore | undefined;
  /** Sessions that have been moved through this process. */
  readonly moved = noMoves();
  #timers: NodeJS.Timeout[] = [];
  #reporting: Promise<void> | undefined;
  readonly #level: number;
  /** The keys that the shared store is being asked about, and where each has moved meanwhile. */
  readonly #asked = new Map<Digest, { questions: number; moves: number; moved?: Hold }>();

  /** `level` counts the caches between this store and the requests. */
  constructor(policy: Policy, level: number, shared?: SharedStore, clock?: () => number) {
    this.#level = level;
    this.shared = shared;
    this.local = new MemoryStore(policy, { reports: shared !== undefined, clock });
    shared?.onMoved((digest, upstream, guessAge) => {
      if (guessAge !== undefined) return this.local.weigh(digest, { upstream, age: guessAge });
      const moved = { upstream, age: 0 };
      const asked = this.#asked.get(digest);
      if (asked) asked.moved = moved;
      this.local.correct(digest, moved);
    });
    shared?.onIssued?.((digest, upstream) =>
      this.local.settle({ digest, upstream, issued: true }, { upstream, age: 0 }),
    );
    shared?.onRecovered?.(() => {
      this.local.reportAll();
      setImmediate(() => void this.report());
    });
    this.configure(policy);
  }

  configure(policy: Policy): void {
    const interval = reportInterval(policy);
    // A store must not let go of a key whose use a cache has yet to report.
    const at = (level: number): Policy => ({ ...policy, idle: policy.idle + 2 * level * interval });
    this.local.configure(at(this.#level));
    this.shared?.configure?.(at(this.#level + 1));
    this.#timers.forEach(clearInterval);
    this.#timers = [setInterval(() => void this.local.sweep(), SWEEP_MS).unref()];
    if (this.shared) this.#timers.push(setInterval(() => void this.report(), interval).unref());
  }

  use(digest: Digest): string | undefined {
    return this.local.use(digest);
  }

  ageOf(digest: Digest): number {
    return this.local.ageOf(digest);
  }

  /** The upstream that then has the key. It is a promise only if another process has to decide. */
  hold(claim: Claim): string | Promise<string> {
    const holder = (hold: Hold | null): string => hold?.upstream ?? claim.upstream;
    const hold = this.decide(claim);
    return hold instanceof Promise ? hold.then(holder) : holder(hold);
  }

  decide(claim: Claim): Hold | null | Promise<Hold | null> {
    if (!this.#reachable) return this.#settle(claim, undefined, this.#isFirstToMove(claim));
    return this.claim([claim]).then(([hold]) => hold ?? null);
  }

  /** Never rejects: whatever the shared store does not settle is settled here. */
  async claim(claims: readonly Claim[]): Promise<(Hold | null)[]> {
    const news = this.#reachable ? claims.filter((claim) => this.local.isNews(claim)) : [];
    const moves = new Set(news.filter((claim) => this.#isFirstToMove(claim)));
    const answers = news.length > 0 ? await this.#ask(news).catch(() => []) : [];
    let next = 0;
    return claims.map((claim) =>
      claim === news[next]
        ? this.#settle(claim, answers[next++], moves.has(claim))
        : this.#settle(claim, undefined, this.#isFirstToMove(claim)),
    );
  }

  /** Names that have left the pool, each with the name that its upstream has now. */
  followRenames(departed: ReadonlyMap<string, string> = new Map()): void {
    for (const [from, to] of departed) if (from !== to) this.local.rename(from, to);
  }

  async find(digest: Digest): Promise<string | undefined> {
    const shared = this.#reachable ? this.shared?.find?.(digest).catch(() => undefined) : undefined;
    return (await shared) ?? this.local.peek(digest);
  }

  counts(): Promise<Map<string, number>> {
    const shared = this.#reachable ? this.shared?.counts?.() : undefined;
    return shared?.catch(() => this.local.counts()) ?? this.local.counts();
  }

  /** Tells the shared store of the keys that have been used, and learns of any that have moved. */
  report(): Promise<void> {
    return (this.#reporting ??= this.#report().finally(() => (this.#reporting = undefined)));
  }

  close(): void {
    this.#timers.forEach(clearInterval);
    this.local.close();
    this.shared?.close?.();
  }

  get #reachable(): boolean {
    return this.shared !== undefined && this.shared.problem === undefined;
  }

  /** A browser's parallel requests all ask for the same move, which is one session's. */
  #isFirstToMove(claim: Claim): boolean {
    const underWay = this.#asked.get(claim.digest)?.moves;
    return claim.cause !== undefined && !underWay && this.local.isNews(claim);
  }

  #settle(claim: Claim, shared: Hold | null | undefined, moving: boolean): Hold | null {
    const hold = this.local.settle(claim, shared);
    if (moving && hold?.upstream === claim.upstream) this.moved[claim.cause!]++;
    return hold;
  }

  /** Word of a move can overtake an older answer, which must not then undo it. */
  async #ask(claims: readonly Claim[]): Promise<(Hold | null)[]> {
    const asked = claims.map(({ digest, cause }) => {
      const entry = this.#asked.get(digest) ?? { questions: 0, moves: 0 };
      this.#asked.set(digest, entry);
      entry.questions++;
      if (cause) entry.moves++;
      return entry;
    });
    try {
      const holds = await this.shared!.claim(claims);
      return holds.map((hold, index) => asked[index]!.moved ?? hold);
    } finally {
      claims.forEach(({ digest, cause }, index) => {
        if (cause) asked[index]!.moves--;
        if (--asked[index]!.questions === 0) this.#asked.delete(digest);
      });
    }
  }

  async #report(): Promise<void> {
    for (let left = this.local.unreported; left > 0 && this.#reachable; left -= REPORT_BATCH) {
      const claims = this.local.takeReports(REPORT_BATCH);
      try {
        const holds = await this.#ask(claims);
        holds.forEach((hold, index) => hold && this.local.correct(claims[index]!.digest, hold));
      } catch {
        return this.local.returnReports(claims);
      }
    }
  }
}
