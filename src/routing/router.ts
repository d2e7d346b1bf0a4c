import type { MoveCause } from '../holds/store.js';
import type { Fault } from '../upstream/failure.js';
import { type Key, textOfKey } from '../placement/key.js';
import { type Eligible, NOBODY } from '../placement/placement.js';
import { available, graceOf, presumedUp, type Snapshot, takingKeys } from '../pool/snapshot.js';
import { type Load, LoadBound } from './load-bound.js';
import { Rotation } from './rotation.js';
import { SlowStart } from './slow-start.js';

/** Why a request goes where it does. */
export type Reason =
  'owner' | 'stand-in' | 'held' | 'direct' | 'slow-start' | 'overflow' | 'keyless';

export interface Route {
  /** An index into the snapshot's upstreams. */
  readonly member: number;
  readonly reason: Reason;
  /** The key's owner, when the request goes to a stand-in. Otherwise NOBODY. */
  readonly home: number;
}

/** The names of the upstreams that have failed a request. */
export type Tried = readonly string[] | undefined;

/** Chooses upstreams for as long as one snapshot is current. Undefined means that nobody is left. */
export class Router {
  readonly snapshot: Snapshot;
  readonly #up: readonly boolean[];
  readonly #available: readonly boolean[];
  readonly #slowStart: SlowStart;
  readonly #bound: LoadBound | undefined;
  readonly #load: Load | undefined;
  #indexes: Map<string, number> | undefined;
  #rotation: Rotation | undefined;
  #servingTier: number | undefined;

  constructor(snapshot: Snapshot, load?: Load, clock: () => number = Date.now) {
    const { upstreams, config } = snapshot;
    this.snapshot = snapshot;
    this.#load = load;
    this.#up = presumedUp(upstreams, config);
    this.#available = available(upstreams, config);
    this.#slowStart = new SlowStart(upstreams, clock);
    if (load && config.maxLoad !== null)
      this.#bound = new LoadBound(upstreams, this.#available, config.maxLoad, load);
  }

  /** `held` names the upstream that the key is held on, if it is. */
  route(key: Key, tried?: Tried, held?: string): Route | undefined {
    if (key === '') return this.#spread(tried);
    const owner = this.snapshot.placement.owner(key);
    const holder = held === undefined ? NOBODY : this.#indexOf(this.latestName(held));
    if (this.#mayKeep(holder, tried)) {
      const home = holder === owner || this.#available[owner] ? NOBODY : owner;
      return { member: holder, reason: holder === owner ? 'owner' : 'held', home };
    }
    if (!this.snapshot.config.failover) {
      return this.#isEnabled(holder) ? undefined : this.#withoutFailover(key, owner, tried);
    }
    const plain =
      this.#mayTake(owner, tried) && !this.#slowStart.underway() && !this.#bound?.isFull(owner);
    return plain
      ? { member: owner, reason: 'owner', home: NOBODY }
      : this.#detour(key, owner, tried, held !== undefined);
  }

  /** The name of the upstream that a key goes to now, if it is not held. */
  peek(key: Key): string | undefined {
    return this.snapshot.upstreams[this.route(key)?.member ?? NOBODY]?.name;
  }

  /** The upstream that a `direct` key names, unless that is one that no client may ask for. */
  named(key: Key): string | undefined {
    const member = this.#indexOf(this.latestName(textOfKey(key)));
    if (!this.#isEnabled(member)) return undefined;
    const { name, tier } = this.snapshot.upstreams[member]!;
    // A later tier may be named only while it is the one that serves.
    return tier <= (this.#servingTier ??= this.#findServingTier()) ? name : undefined;
  }

  /** To the upstream of this name, as if the key were held there. */
  direct(key: Key, name: string, tried: Tried): Route | undefined {
    const home = this.#indexOf(name);
    const member = this.route(key, tried, name)?.member;
    if (member === undefined) return undefined;
    return member === home
      ? { member, reason: 'direct', home: NOBODY }
      : { member, reason: 'stand-in', home };
  }

  /** For a request with no key, on a connection that has signed in at this upstream. */
  signedIn(name: string, tried: Tried): Route | undefined {
    const member = this.#indexOf(name);
    return this.#mayKeep(member, tried) ? { member, reason: 'keyless', home: NOBODY } : undefined;
  }

  /** What the upstream that had this name is called now. */
  latestName(name: string): string {
    return this.snapshot.standing?.departed.get(name) ?? name;
  }

  /** Whether it is a member, or has been one. */
  knows(name: string): boolean {
    return this.#indexOf(name) !== NOBODY || this.snapshot.standing?.departed.has(name) === true;
  }

  /** Whether its holds still wait for it, should it be out. */
  isInGrace(name: string): boolean {
    const { config, standing } = this.snapshot;
    return graceOf(config) > 0 && !standing?.lapsed.has(name);
  }

  /**
   * Why a key that is held on this upstream should now be held on its stand-in, if it should.
   * `met` is what the request found when it could not connect.
   */
  whyMove(name: string, met: Fault | undefined): MoveCause | undefined {
    const member = this.#indexOf(name);
    const waits = this.isInGrace(name);
    // Without failover a key must never be in two places, so it cannot be left to come back.
    if (member === NOBODY) return waits && this.snapshot.config.failover ? undefined : 'removed';
    if (!this.#isEnabled(member)) return 'disabled';
    const { standing, upstreams } = this.snapshot;
    // Another replica may well get through, and is where its sessions go on meanwhile.
    const agreed = standing?.peers?.out.has(name) ?? true;
    if (waits ? met === 'refusing' && agreed : (met ?? upstreams[member]!.fault) === 'refusing')
      return 'refused';
    return !waits && (met !== undefined || !this.#up[member]) ? 'down' : undefined;
  }

  /** Each step passes over more members in the key's one fallback order. */
  #detour(key: Key, owner: number, tried: Tried, moving: boolean): Route | undefined {
    const { placement, upstreams } = this.snapshot;
    let eligible: Eligible = (next) => this.#mayTake(next, tried);
    let member = eligible(owner) ? owner : placement.pick(key, eligible);
    let reason: Reason = member === owner ? 'owner' : 'stand-in';
    if (member === NOBODY) return undefined;

    const prefer = (why: Reason, wanted: Eligible): void => {
      const before = eligible;
      const narrowed: Eligible = (next) => before(next) && wanted(next);
      const other = wanted(member) ? member : placement.pick(key, narrowed);
      // A mere preference never fails a request, nor sends it to a backup.
      if (upstreams[other]?.tier !== upstreams[member]!.tier) return;
      if (other !== member) reason = why;
      [member, eligible] = [other, narrowed];
    };
    // Every process must send a moving hold the same way, and each sees another load.
    const bound = moving ? undefined : this.#bound;
    if (this.#slowStart.underway()) prefer('slow-start', this.#slowStart.admits(key));
    if (bound) prefer('overflow', (next) => !bound.isFull(next));
    return { member, reason, home: member === owner ? NOBODY : owner };
  }

  /** A key leaves its owner only at the operator's word, never for health. */
  #withoutFailover(key: Key, owner: number, tried: Tried): Route | undefined {
    if (this.#mayTake(owner, tried)) return { member: owner, reason: 'owner', home: NOBODY };
    const { placement, upstreams } = this.snapshot;
    const member = placement.pick(key, (next) => upstreams[next]!.mode === 'active');
    return this.#mayTake(member, tried) ? { member, reason: 'stand-in', home: owner } : undefined;
  }

  #spread(tried: Tried): Route | undefined {
    const { upstreams } = this.snapshot;
    const eligible: Eligible = (member) => this.#mayTake(member, tried);
    const rotation = tried
      ? new Rotation(upstreams, eligible)
      : (this.#rotation ??= new Rotation(upstreams, eligible));
    let member = rotation.next();
    if (member === NOBODY) return undefined;
    // One that is full, or warming and out of luck, misses its turn.
    for (let left = 2 * upstreams.length; left > 0; left--) {
      const full = this.#bound?.isFull(member) || this.#load?.upstreams[member]!.queue?.isBusy;
      if (!full && this.#slowStart.admitsByChance(member)) break;
      member = rotation.next();
    }
    return { member, reason: 'keyless', home: NOBODY };
  }

  /** The tier that hashed keys go to, or the first if they have nowhere to go. */
  #findServingTier(): number {
    const { upstreams, config } = this.snapshot;
    const taking = takingKeys(upstreams, config);
    const serving = upstreams.filter((_, member) => taking[member]);
    return serving.length > 0 ? Math.min(...serving.map(({ tier }) => tier)) : 0;
  }

  #mayTake(member: number, tried: Tried): boolean {
    return this.#available[member] === true && !this.#wasTried(member, tried);
  }

  /** In its grace it is tried even if it last refused, as that takes no time and it may be back. */
  #mayKeep(member: number, tried: Tried): boolean {
    if (!this.#isEnabled(member) || this.#wasTried(member, tried)) return false;
    const { name, fault } = this.snapshot.upstreams[member]!;
    return this.#up[member] === true || (fault !== 'unreachable' && this.isInGrace(name));
  }

  #isEnabled(member: number): boolean {
    return member !== NOBODY && this.snapshot.upstreams[member]!.mode !== 'disabled';
  }

  #wasTried(member: number, tried: Tried): boolean {
    return tried?.includes(this.snapshot.upstreams[member]!.name) === true;
  }

  #indexOf(name: string): number {
    this.#indexes ??= new Map(this.snapshot.upstreams.map(({ name }, index) => [name, index]));
    return this.#indexes.get(name) ?? NOBODY;
  }
}
