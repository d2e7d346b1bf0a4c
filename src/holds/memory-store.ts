import type { Claim, Digest, Hold, HoldStore, MoveListener, Policy } from './store.js';
import { HoldTable, NO_SLOT } from './table.js';

/** Used more than once, and so a session and not part of a flood. */
const REPEATED = 1;
/** Waiting in the list of holds to report. */
const UNREPORTED = 2;
/** Moved without the shared store's knowledge, so its report must overrule what that has. */
const OVERRULES = 4;

/** How many slots a full table searches for one to give up. */
const EVICTION_SEARCH = 1024;

/** Holds in this process. Alone it is the whole store, and with a shared one it is the cache. */
export class MemoryStore implements HoldStore {
  readonly #table: HoldTable;
  readonly #clock: () => number;
  readonly #listeners: MoveListener[] = [];
  /** A stack of slots, if there is a shared store to report to. */
  readonly #unreported: Int32Array | undefined;
  #height = 0;
  #policy: Policy;
  #hand = 0;

  /** With `reports` it keeps track of what a shared store has yet to be told. */
  constructor(policy: Policy, { reports = false, clock = () => performance.now() } = {}) {
    this.#table = new HoldTable(policy.maxKeys);
    this.#policy = policy;
    if (reports) this.#unreported = new Int32Array(policy.maxKeys);
    this.#clock = clock;
  }

  configure(policy: Policy): void {
    this.#policy = policy;
  }

  /** The key's upstream, without that counting as a use. */
  peek(digest: Digest): string | undefined {
    const slot = this.#live(digest, this.#clock());
    return slot === NO_SLOT ? undefined : this.#table.upstreamAt(slot);
  }

  /** The key's upstream, for a request. */
  use(digest: Digest): string | undefined {
    const now = this.#clock();
    const slot = this.#live(digest, now);
    if (slot === NO_SLOT) return undefined;
    this.#table.seen[slot] = now;
    this.#flag(slot, REPEATED);
    return this.#table.upstreamAt(slot);
  }

  /** Whether this claim would make a hold or move one. */
  isNews(claim: Claim): boolean {
    const held = this.peek(claim.digest);
    return held === undefined || takesOver(claim, held);
  }

  /** `shared` is the shared store's answer to the same claim, if it gave one, and that prevails. */
  settle(claim: Claim, shared?: Hold | null): Hold | null {
    const table = this.#table;
    const now = this.#clock();
    const { upstream, age = 0 } = shared ?? claim;
    let slot = this.#live(claim.digest, now);
    let flags = 0;
    if (slot === NO_SLOT) {
      if (table.full && !this.#evict(now)) return shared ?? null;
      slot = table.add(claim.digest, upstream);
      table.flags[slot]! &= UNREPORTED;
      table.since[slot] = now - age;
      table.seen[slot] = -Infinity;
      if (claim.replaces === true) flags = OVERRULES;
    } else {
      const moves = shared
        ? upstream !== table.upstreamAt(slot)
        : takesOver(claim, table.upstreamAt(slot)!);
      if (moves) this.#move(slot, claim.digest, upstream, now - age);
      flags = REPEATED | (moves ? OVERRULES : 0);
    }
    table.seen[slot] = Math.max(table.seen[slot]!, now - (claim.quiet ?? 0));
    if (shared === undefined) this.#flag(slot, flags);
    else table.flags[slot]! |= flags & REPEATED;
    return { upstream: table.upstreamAt(slot)!, age: now - table.since[slot]! };
  }

  /** Follows the shared store's word on where a key is, if the key is known here. */
  correct(digest: Digest, { upstream, age }: Hold): void {
    const now = this.#clock();
    const slot = this.#live(digest, now);
    if (slot === NO_SLOT || this.#table.flags[slot]! & OVERRULES) return;
    if (upstream !== this.#table.upstreamAt(slot)) this.#move(slot, digest, upstream, now - age);
  }

  /** Up to this many claims that bring the shared store up to date, the latest use first. */
  takeReports(most: number): Claim[] {
    const table = this.#table;
    const now = this.#clock();
    const slots = [
      ...(this.#unreported?.subarray(Math.max(0, this.#height - most), this.#height) ?? []),
    ];
    this.#height -= slots.length;
    return slots.flatMap((slot) => {
      const overrules = table.flags[slot]! & OVERRULES;
      table.flags[slot]! &= REPEATED;
      const upstream = table.upstreamAt(slot);
      if (upstream === undefined || this.#timeLeft(slot, now) <= 0) return [];
      const [age, quiet] = [now - table.since[slot]!, now - table.seen[slot]!];
      return {
        digest: table.digestAt(slot),
        upstream,
        age,
        quiet,
        replaces: overrules ? true : undefined,
      };
    });
  }

  get unreported(): number {
    return this.#height;
  }

  /** Reports that did not arrive go back in the list. */
  returnReports(claims: readonly Claim[]): void {
    for (const { digest, replaces } of claims) {
      const slot = this.#table.find(digest);
      if (slot !== NO_SLOT) this.#flag(slot, replaces ? OVERRULES : 0);
    }
  }

  reportAll(): void {
    for (let slot = 0; slot < this.#table.extent; slot++) this.#flag(slot, 0);
  }

  /** Frees the slots of holds that have ended. */
  sweep(): void {
    const table = this.#table;
    const now = this.#clock();
    for (let slot = 0; slot < table.extent; slot++) {
      if (this.#timeLeft(slot, now) <= 0 && table.upstreamAt(slot) !== undefined)
        table.remove(slot);
    }
  }

  claim(claims: readonly Claim[]): Promise<(Hold | null)[]> {
    return Promise.resolve(claims.map((claim) => this.settle(claim)));
  }

  counts(): Promise<Map<string, number>> {
    this.sweep();
    return Promise.resolve(this.#table.counts());
  }

  onMoved(listener: MoveListener): void {
    this.#listeners.push(listener);
  }

  close(): void {
    this.#listeners.length = 0;
  }

  #live(digest: Digest, now: number): number {
    const slot = this.#table.find(digest);
    if (slot === NO_SLOT || this.#timeLeft(slot, now) > 0) return slot;
    this.#table.remove(slot);
    return NO_SLOT;
  }

  #timeLeft(slot: number, now: number): number {
    const { idle, max } = this.#policy;
    return (
      Math.min(this.#table.seen[slot]! + idle, this.#table.since[slot]! + (max ?? Infinity)) - now
    );
  }

  #move(slot: number, digest: Digest, upstream: string, since: number): void {
    this.#table.assign(slot, upstream);
    this.#table.since[slot] = since;
    for (const listener of this.#listeners) listener(digest, upstream);
  }

  #flag(slot: number, flags: number): void {
    const all = this.#table.flags;
    if (!this.#unreported) return void (all[slot]! |= flags & REPEATED);
    if (!(all[slot]! & UNREPORTED)) this.#unreported[this.#height++] = slot;
    all[slot]! |= flags | UNREPORTED;
  }

  /** A hand goes round the slots, so a one-off key lasts until a whole table's worth has come. */
  #evict(now: number): boolean {
    const table = this.#table;
    let victim = NO_SLOT;
    for (let left = Math.min(EVICTION_SEARCH, table.capacity); left > 0; left--) {
      const slot = this.#hand;
      this.#hand = (slot + 1) % table.capacity;
      const cheap = !(table.flags[slot]! & REPEATED) || this.#timeLeft(slot, now) <= 0;
      if (cheap || now - table.seen[slot]! >= this.#policy.idle / 2) victim = slot;
      if (cheap) break;
    }
    if (victim !== NO_SLOT) table.remove(victim);
    return victim !== NO_SLOT;
  }
}

function takesOver({ upstream, replaces }: Claim, held: string): boolean {
  return upstream !== held && (replaces === true || replaces === held);
}
