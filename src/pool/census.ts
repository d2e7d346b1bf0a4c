import { NOBODY } from '../placement/placement.js';
import { sampleKey, sampleSize } from '../placement/sample.js';
import { available, type Snapshot, takingKeys } from './snapshot.js';

/**
 * Who serves each of a sample of keys. It gives the shares on the status page, and the share that
 * each change moved. Holds, slow start and the load bound are left out: this is the hash alone.
 */
export class Census {
  readonly #snapshot: Snapshot;
  readonly #eligible: readonly boolean[];
  readonly #open: readonly boolean[];
  readonly #owners: Int16Array;
  readonly #serving: Int16Array;
  #shares: readonly number[] | undefined;
  #unserved: number | undefined;

  /** An earlier census of the same placement saves looking up the keys that cannot have moved. */
  constructor(snapshot: Snapshot, earlier?: Census) {
    const { config, upstreams, placement } = snapshot;
    const known = earlier && earlier.#snapshot.placement === placement ? earlier : undefined;
    this.#snapshot = snapshot;
    this.#owners = known ? known.#owners : ownersOf(snapshot);

    this.#open = available(upstreams, config);
    const eligible = takingKeys(upstreams, config);
    this.#eligible = eligible;
    const gained = !known || eligible.some((is, member) => is && !known.#eligible[member]);
    const isEligible = (member: number): boolean => eligible[member] === true;
    this.#serving = this.#owners.map((owner, index) => {
      if (isEligible(owner)) return owner;
      if (!gained && isEligible(known.#serving[index]!)) return known.#serving[index]!;
      return placement.pick(sampleKey(index), isEligible);
    });
  }

  /** Each upstream's fraction of the keys. */
  shares(): readonly number[] {
    return (this.#shares ??= this.#countShares());
  }

  #countShares(): number[] {
    const counts = this.#snapshot.upstreams.map(() => 0);
    for (const member of this.#serving) if (member !== NOBODY) counts[member]!++;
    return counts.map((count) => count / this.#serving.length);
  }

  /** The fraction of keys that get 503. */
  unserved(): number {
    return (this.#unserved ??=
      this.#serving.filter((member) => !this.#open[member]).length / this.#serving.length);
  }

  /** For each owner, the fractions of all keys that are its own, by the member that serves them. */
  servedByOwner(): Map<number, number>[] {
    const served = this.#snapshot.upstreams.map(() => new Map<number, number>());
    this.#serving.forEach((chosen, index) => {
      const member = this.#open[chosen] ? chosen : NOBODY;
      const own = served[this.#owners[index]!];
      own?.set(member, (own.get(member) ?? 0) + 1 / this.#serving.length);
    });
    return served;
  }

  /** The fraction of keys that an upstream of another name serves now. */
  movedSince(earlier: Census): number {
    const indexes = new Map(this.#snapshot.upstreams.map(({ name }, index) => [name, index]));
    const now = earlier.#snapshot.upstreams.map(({ name }) => indexes.get(name));
    const size = Math.min(this.#serving.length, earlier.#serving.length);
    let moved = 0;
    for (let index = 0; index < size; index++) {
      const before = earlier.#serving[index]!;
      if ((before === NOBODY ? NOBODY : now[before]) !== this.#serving[index]) moved++;
    }
    return moved / size;
  }
}

/** Keeps the census of the latest snapshot, and takes it only when it is asked for. */
export class Surveyor {
  #snapshot: Snapshot | undefined;
  #last: Census | undefined;
  #current = false;

  follow(snapshot: Snapshot): void {
    // One of another placement is of no use, and would keep that ring in memory.
    if (snapshot.placement !== this.#snapshot?.placement) this.#last = undefined;
    this.#snapshot = snapshot;
    this.#current = false;
  }

  get census(): Census {
    if (!this.#current) this.#last = new Census(this.#snapshot!, this.#last);
    this.#current = true;
    return this.#last!;
  }
}

/** Few enough that counting them holds requests up for milliseconds. */
export const LIVE_SAMPLE = 50_000;

function ownersOf({ placement, config, upstreams }: Snapshot): Int16Array {
  const size = upstreams.length < 2 ? 1 : sampleSize(config.hash, upstreams.length, LIVE_SAMPLE);
  return new Int16Array(size).map((_, index) => placement.owner(sampleKey(index)));
}
