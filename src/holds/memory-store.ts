import { setImmediate as nextTurn } from 'node:timers/promises';
import { MAX_LOCAL_KEYS } from '../config/store-address.js';
import {
  type Claim,
  type Digest,
  type Hold,
  type HoldStore,
  ISSUED,
  type KeptHold,
  type MoveListener,
  type Policy,
  REPEATED,
  takesOver,
} from './store.js';
import { HoldTable, NO_SLOT } from './table.js';

/** Waiting in the list of holds to report. */
const UNREPORTED = 1;
/** Moved without the shared store's knowledge, so its report must overrule what that has. */
const OVERRULES = 2;
/** The shared store may have lost it, so what that says of it is no correction until it has been told. */
const CONTESTS = 4;
/** It has moved, and so is no guess. */
const MOVED = 8;
/** Its last use is an estimate that no recorder has, so they are due to hear of the next. */
const RESTORED = 16;

/** How many slots a full table searches for a quiet hold. */
const QUIET_SEARCH = 1024;
/** What a pass over the table does in one turn, counted in slots looked at. Other steps cost more. */
const TURN_WORK = 200_000;
const FREEING_WORK = 100;
const COMPARING_WORK = 10;

/** Keeps a copy of a store, such as one on disk. */
export interface Recorder {
  /** `urgent` means that it is new or has moved. Otherwise it has only been used. */
  record(hold: KeptHold, urgent: boolean): void;
  recordRename(from: string, to: string): void;
}

/** A recorder hears of a hold's use once in this long, so its copy may be that far behind. */
export function recordingLag({ idle }: Pick<Policy, 'idle'>): number {
  return idle / 8;
}

/** Holds in this process. Alone it is the whole store, and with a shared one it is the cache. */
export class MemoryStore implements HoldStore {
  readonly recorders = new Set<Recorder>();
  /** For want of room: live holds that were given up, and keys that were given none. */
  readonly overflow = { evicted: 0, unheld: 0 };
  readonly #table: HoldTable;
  readonly #clock: () => number;
  readonly #listeners: MoveListener[] = [];
  /** A stack of slots, if there is a shared store to report to. */
  readonly #unreported: Int32Array | undefined;
  #height = 0;
  #policy: Policy;
  /** Where the search for a hold to give up goes on: for each rank, and for a quiet one. */
  readonly #hands = [0, 0, 0];
  #quietHand = 0;

  /** With `reports` it keeps track of what a shared store has yet to be told. */
  constructor(policy: Policy, { reports = false, clock = () => performance.now() } = {}) {
    this.#table = new HoldTable(Math.min(policy.maxKeys, MAX_LOCAL_KEYS));
    this.#policy = policy;
    if (reports) this.#unreported = new Int32Array(this.#table.capacity);
    this.#clock = clock;
  }

  /** Holds that have ended count until the next sweep. */
  get size(): number {
    return this.#table.size;
  }

  /** By this store's own clock. */
  get now(): number {
    return this.#clock();
  }

  configure(policy: Policy): void {
    this.#policy = policy;
  }

  /** The key's upstream, without that counting as a use. */
  peek(digest: Digest): string | undefined {
    const slot = this.#live(digest, this.#clock());
    return slot === NO_SLOT ? undefined : this.#table.upstreamAt(slot);
  }

  ageOf(digest: Digest): number {
    const slot = this.#table.find(digest);
    return slot === NO_SLOT ? 0 : this.#clock() - this.#table.since[slot]!;
  }

  /** The key's upstream, for a request. */
  use(digest: Digest): string | undefined {
    const now = this.#clock();
    const slot = this.#live(digest, now);
    if (slot === NO_SLOT) return undefined;
    if (this.#touch(slot, now, REPEATED)) this.#record(slot, now, false);
    this.#flag(slot, 0);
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
    const issued = claim.issued ? ISSUED : 0;
    let slot = this.#live(claim.digest, now);
    const known = slot !== NO_SLOT;
    if (!known) slot = this.#add(claim.digest, upstream, now - age, issued);
    if (slot === NO_SLOT) return shared ?? null;

    const held = table.upstreamAt(slot)!;
    const wins =
      !shared && upstream !== held && claim.contests && this.#yields(slot, claim, now - age);
    const moves = shared ? upstream !== held : wins === true || takesOver(claim, held);
    const guessAge = wins && !(claim.firm ?? claim.issued) ? age : undefined;
    if (moves) this.#move(slot, claim.digest, upstream, now - age, guessAge);
    if (wins) table.flags[slot]! &= ~MOVED;
    else if (moves && upstream === claim.upstream && !claim.guessesAgain)
      table.flags[slot]! |= MOVED;
    if (upstream === table.upstreamAt(slot)) this.#confirm(slot, claim, now - age);
    const aged = this.#touch(slot, now - (claim.quiet ?? 0), issued | (known ? REPEATED : 0));
    if (moves || !known || aged) this.#record(slot, now, moves || !known);
    const overrules = (moves && !claim.guessesAgain) || (!known && claim.replaces === true);
    if (shared === undefined) this.#flag(slot, overrules ? OVERRULES : 0);
    return { upstream: table.upstreamAt(slot)!, age: now - table.since[slot]! };
  }

  /** Follows the shared store's word on where a key is, if the key is known here. */
  correct(digest: Digest, { upstream, age }: Hold): void {
    const now = this.#clock();
    const slot = this.#live(digest, now);
    if (slot === NO_SLOT || this.#table.flags[slot]! & (OVERRULES | CONTESTS)) return;
    if (upstream === this.#table.upstreamAt(slot)) return;
    this.#move(slot, digest, upstream, now - age);
    // Only a move that is heard of as it happens is known to be one. Any other word may be a guess.
    if (age === 0) this.#table.flags[slot]! |= MOVED;
  }

  /** The shared store has taken another's guess. What is known here gives way to it, or contests it. */
  weigh(digest: Digest, { upstream, age }: Hold): void {
    const now = this.#clock();
    const slot = this.#live(digest, now);
    if (slot === NO_SLOT || upstream === this.#table.upstreamAt(slot)) return;
    if (!this.#yields(slot, { digest, upstream }, now - age)) return this.#flag(slot, CONTESTS);
    this.#move(slot, digest, upstream, now - age, age);
  }

  /** Takes a hold from a recorder's copy, over any earlier word on that key. */
  restore({ digest, upstream, age, quiet, rank }: KeptHold, now = this.now): void {
    const table = this.#table;
    let slot = table.find(digest);
    if (quiet >= this.#policy.idle || age >= (this.#policy.max ?? Infinity)) {
      if (slot !== NO_SLOT) table.remove(slot);
      return;
    }
    if (slot === NO_SLOT) slot = this.#add(digest, upstream, now - age, rank);
    else if (table.upstreamAt(slot) !== upstream) table.assign(slot, upstream);
    if (slot === NO_SLOT) return;
    table.since[slot] = now - age;
    table.seen[slot] = now - quiet;
    table.ranks[slot] = rank;
    table.flags[slot]! |= RESTORED;
  }

  /** The holds of an upstream follow it to its new name, and keep their age. */
  rename(from: string, to: string): void {
    if (!this.#table.rename(from, to)) return;
    for (const recorder of this.recorders) recorder.recordRename(from, to);
  }

  /** Every hold. The store may change between steps, and a hold that does may be missed. */
  *holds(): Generator<KeptHold> {
    for (let slot = 0; slot < this.#table.extent; slot++) {
      const hold = this.#keptAt(slot, this.#clock());
      if (hold) yield hold;
    }
  }

  /** Up to this many claims that bring the shared store up to date, the latest use first. */
  takeReports(most: number): Claim[] {
    const { flags } = this.#table;
    const now = this.#clock();
    const slots = [
      ...(this.#unreported?.subarray(Math.max(0, this.#height - most), this.#height) ?? []),
    ];
    this.#height -= slots.length;
    return slots.flatMap((slot) => {
      const replaces = flags[slot]! & OVERRULES ? true : undefined;
      const contests = (flags[slot]! & CONTESTS) !== 0;
      const firm = this.#isFirm(slot);
      flags[slot]! &= MOVED;
      const hold = this.#keptAt(slot, now);
      if (!hold) return [];
      const { digest, upstream, age, quiet, rank } = hold;
      return {
        digest,
        upstream,
        age,
        quiet,
        replaces,
        contests,
        firm,
        issued: (rank & ISSUED) !== 0,
      };
    });
  }

  get unreported(): number {
    return this.#height;
  }

  /** Reports that did not arrive go back in the list. */
  returnReports(claims: readonly Claim[]): void {
    for (const { digest, replaces, contests } of claims) {
      const slot = this.#table.find(digest);
      if (slot !== NO_SLOT)
        this.#flag(slot, (replaces ? OVERRULES : 0) | (contests ? CONTESTS : 0));
    }
  }

  reportAll(): void {
    for (let slot = 0; slot < this.#table.extent; slot++) this.#flag(slot, CONTESTS);
  }

  /** Frees the slots of holds that have ended, and lets requests in if that takes long. */
  async sweep(): Promise<void> {
    for (let slot = 0; (slot = this.#sweepFrom(slot)) < this.#table.extent;) await nextTurn();
  }

  /** For each upstream, how long its last hold will last if no key is used again. */
  async timesLeft(): Promise<Map<string, number>> {
    const times = new Map<string, number>();
    for (let slot = 0; (slot = this.#compareFrom(slot, times)) < this.#table.extent;)
      await nextTurn();
    return times;
  }

  claim(claims: readonly Claim[]): Promise<(Hold | null)[]> {
    return Promise.resolve(claims.map((claim) => this.settle(claim)));
  }

  async counts(): Promise<Map<string, number>> {
    await this.sweep();
    return this.#table.counts();
  }

  onMoved(listener: MoveListener): void {
    this.#listeners.push(listener);
  }

  close(): void {
    this.#listeners.length = 0;
  }

  /** Returns the slot to go on from. */
  #sweepFrom(slot: number): number {
    const table = this.#table;
    const now = this.#clock();
    for (let work = 0; slot < table.extent && work < TURN_WORK; slot++, work++) {
      if (this.#timeLeft(slot, now) > 0 || table.upstreamAt(slot) === undefined) continue;
      table.remove(slot);
      work += FREEING_WORK;
    }
    return slot;
  }

  /** Raises `times` to what the holds from this slot on have left. Returns the slot to go on from. */
  #compareFrom(slot: number, times: Map<string, number>): number {
    const now = this.#clock();
    const end = Math.min(this.#table.extent, slot + TURN_WORK / COMPARING_WORK);
    for (; slot < end; slot++) {
      const name = this.#table.upstreamAt(slot);
      const left = this.#timeLeft(slot, now);
      if (name !== undefined && left > (times.get(name) ?? 0)) times.set(name, left);
    }
    return slot;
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

  #add(digest: Digest, upstream: string, since: number, rank: number): number {
    const table = this.#table;
    if (table.full && !this.#evict(rank)) return NO_SLOT;
    const slot = table.add(digest, upstream);
    table.flags[slot]! &= UNREPORTED;
    table.ranks[slot] = 0;
    table.since[slot] = since;
    table.seen[slot] = -Infinity;
    return slot;
  }

  /** Notes a use, and says whether recorders are due to hear of it. */
  #touch(slot: number, time: number, rank: number): boolean {
    const { seen, ranks, flags } = this.#table;
    const [before, was] = [seen[slot]!, ranks[slot]!];
    ranks[slot] = was | rank;
    if (time > before) seen[slot] = time;
    if (this.recorders.size === 0) return false;
    if (flags[slot]! & RESTORED) {
      flags[slot]! &= ~RESTORED;
      return true;
    }
    // Each slot's periods begin at their own time, so that the records do not come in a burst.
    const [lag, phase] = [recordingLag(this.#policy), slot * 0.618];
    return (
      (was | rank) !== was || Math.floor(time / lag + phase) > Math.floor(before / lag + phase)
    );
  }

  #keptAt(slot: number, now: number): KeptHold | undefined {
    const table = this.#table;
    const upstream = table.upstreamAt(slot);
    if (upstream === undefined || this.#timeLeft(slot, now) <= 0) return undefined;
    const [age, quiet] = [now - table.since[slot]!, now - table.seen[slot]!];
    return { digest: table.digestAt(slot), upstream, age, quiet, rank: table.ranks[slot]! };
  }

  #record(slot: number, now: number, urgent: boolean): void {
    const hold = this.recorders.size > 0 && this.#keptAt(slot, now);
    if (hold) for (const recorder of this.recorders) recorder.record(hold, urgent);
  }

  #isFirm(slot: number): boolean {
    return ((this.#table.flags[slot]! & MOVED) | (this.#table.ranks[slot]! & ISSUED)) !== 0;
  }

  /** A claim that agrees with a guess lends it what it knows, or a later guess could still win. */
  #confirm(slot: number, { contests, firm }: Claim, since: number): void {
    const table = this.#table;
    if (contests && !this.#isFirm(slot)) table.since[slot] = Math.min(table.since[slot]!, since);
    if (firm) table.flags[slot]! |= MOVED;
  }

  /** Whether a hold gives way to a claim that contests it. */
  #yields(slot: number, { issued, firm = issued }: Claim, since: number): boolean {
    const isLater = since > this.#table.since[slot]!;
    return this.#isFirm(slot) ? firm === true && isLater : firm === true || !isLater;
  }

  #move(slot: number, digest: Digest, upstream: string, since: number, guessAge?: number): void {
    this.#table.assign(slot, upstream);
    this.#table.since[slot] = since;
    for (const listener of this.#listeners) listener(digest, upstream, guessAge);
  }

  #flag(slot: number, flags: number): void {
    if (!this.#unreported) return;
    const all = this.#table.flags;
    if (!(all[slot]! & UNREPORTED)) this.#unreported[this.#height++] = slot;
    all[slot]! |= flags | UNREPORTED;
  }

  /** Makes room for a key of this rank, in the order that `HoldStore` gives. */
  #evict(rank: number): boolean {
    const issued = (rank & ISSUED) !== 0;
    const now = this.#clock();
    let victim = this.#nextOfRank(0);
    if (victim === NO_SLOT) victim = this.#nextQuiet(now, issued);
    if (victim === NO_SLOT && issued) victim = this.#nextOfRank(REPEATED);
    if (victim === NO_SLOT && issued) victim = this.#nextOfRank(ISSUED);
    if (victim === NO_SLOT) this.overflow.unheld++;
    else {
      if (this.#timeLeft(victim, now) > 0) this.overflow.evicted++;
      this.#table.remove(victim);
    }
    return victim !== NO_SLOT;
  }

  /** A hand goes round the slots, so a key lasts until all others of its rank have had their turn. */
  #nextOfRank(rank: number): number {
    const { ranks } = this.#table;
    const ahead = ranks.indexOf(rank, this.#hands[rank]);
    const slot = ahead >= 0 ? ahead : ranks.indexOf(rank);
    this.#hands[rank] = slot + 1;
    return slot;
  }

  #nextQuiet(now: number, mayBeIssued: boolean): number {
    const { capacity, seen, ranks } = this.#table;
    for (let left = Math.min(QUIET_SEARCH, capacity); left > 0; left--) {
      const slot = (this.#quietHand = (this.#quietHand + 1) % capacity);
      const quiet = now - seen[slot]! >= this.#policy.idle / 2;
      if (quiet && (mayBeIssued || !(ranks[slot]! & ISSUED))) return slot;
      if (this.#timeLeft(slot, now) <= 0) return slot;
    }
    return NO_SLOT;
  }
}
