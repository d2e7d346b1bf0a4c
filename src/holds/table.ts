import { randomInt } from 'node:crypto';
import { mix, wordOf } from '../placement/hashes.js';
import type { Digest } from './store.js';

export const NO_SLOT = -1;

/** An upstream's name, kept once for all its holds. */
interface Tenant {
  name: string;
  readonly id: number;
  holds: number;
}

/**
 * A hash table from digests to holds, in typed arrays: about 50 bytes a hold, and nothing for the
 * garbage collector to move. The system gives it memory only as its slots come into use.
 */
export class HoldTable {
  readonly capacity: number;
  /** By slot: when the hold began, when it was last used, and bits that are its owner's to define. */
  readonly since: Float64Array;
  readonly seen: Float64Array;
  readonly flags: Uint8Array;
  /** A Buffer, whose `indexOf` goes through a million of them in microseconds. */
  readonly ranks: Buffer;
  size = 0;
  readonly #digests: Int32Array;
  /** By slot, the id of its tenant. A free slot has 0, which is no tenant's. */
  readonly #tenantIds: Uint32Array;
  readonly #tenantsById: (Tenant | undefined)[] = [undefined];
  readonly #tenants = new Map<string, Tenant>();
  // Chains of slots, and the chain of free ones. Links are a slot plus one, so that zero ends them.
  readonly #buckets: Int32Array;
  readonly #next: Int32Array;
  #free = 0;
  #extent = 0;
  /** Clients choose keys, and so could otherwise search for some that share a bucket. */
  readonly #salt = randomInt(2 ** 31);

  constructor(capacity: number) {
    this.capacity = capacity;
    this.since = new Float64Array(capacity);
    this.seen = new Float64Array(capacity);
    this.flags = new Uint8Array(capacity);
    this.ranks = Buffer.alloc(capacity);
    this.#digests = new Int32Array(4 * capacity);
    this.#tenantIds = new Uint32Array(capacity);
    this.#next = new Int32Array(capacity);
    this.#buckets = new Int32Array(2 ** (32 - Math.clz32(capacity)));
  }

  /** Every hold is in a slot below this. */
  get extent(): number {
    return this.#extent;
  }

  get full(): boolean {
    return this.#free === 0 && this.extent === this.capacity;
  }

  find(digest: Digest): number {
    const words = this.#digests;
    const first = wordOf(digest, 0);
    const second = wordOf(digest, 1);
    let slot = this.#buckets[this.#bucketOf(first, second)]! - 1;
    for (; slot !== NO_SLOT; slot = this.#next[slot]! - 1) {
      const at = 4 * slot;
      if (words[at] !== first || words[at + 1] !== second) continue;
      if (words[at + 2] === wordOf(digest, 2) && words[at + 3] === wordOf(digest, 3)) break;
    }
    return slot;
  }

  /** The table must not be full, nor have this digest. */
  add(digest: Digest, upstream: string): number {
    const slot = this.#free === 0 ? this.#extent++ : this.#free - 1;
    if (this.#free !== 0) this.#free = this.#next[slot]!;
    for (let word = 0; word < 4; word++) this.#digests[4 * slot + word] = wordOf(digest, word);
    const bucket = this.#bucketAt(slot);
    this.#next[slot] = this.#buckets[bucket]!;
    this.#buckets[bucket] = slot + 1;
    this.assign(slot, upstream);
    this.size++;
    return slot;
  }

  remove(slot: number): void {
    const bucket = this.#bucketAt(slot);
    let link = this.#buckets[bucket]! - 1;
    if (link === slot) this.#buckets[bucket] = this.#next[slot]!;
    else {
      while (this.#next[link] !== slot + 1) link = this.#next[link]! - 1;
      this.#next[link] = this.#next[slot]!;
    }
    this.#next[slot] = this.#free;
    this.#free = slot + 1;
    this.size--;
    this.#vacate(slot);
  }

  assign(slot: number, name: string): void {
    this.#vacate(slot);
    let tenant = this.#tenants.get(name);
    if (!tenant) {
      const spare = this.#tenantsById.indexOf(undefined, 1);
      tenant = { name, id: spare < 0 ? this.#tenantsById.length : spare, holds: 0 };
      this.#tenants.set(name, (this.#tenantsById[tenant.id] = tenant));
    }
    tenant.holds++;
    this.#tenantIds[slot] = tenant.id;
  }

  /** False if it has no holds. */
  rename(from: string, to: string): boolean {
    const tenant = this.#tenants.get(from);
    if (!tenant) return false;
    if (this.#tenants.has(to)) {
      const ids = this.#tenantIds;
      for (let slot = 0; slot < this.#extent; slot++)
        if (ids[slot] === tenant.id) this.assign(slot, to);
    } else {
      this.#tenants.delete(from);
      this.#tenants.set((tenant.name = to), tenant);
    }
    return true;
  }

  /** Undefined if the slot is free. */
  upstreamAt(slot: number): string | undefined {
    return this.#tenantsById[this.#tenantIds[slot]!]?.name;
  }

  digestAt(slot: number): Digest {
    const bytes = Buffer.allocUnsafe(16);
    for (let word = 0; word < 4; word++)
      bytes.writeInt32LE(this.#digests[4 * slot + word]!, 4 * word);
    return bytes.toString('latin1');
  }

  counts(): Map<string, number> {
    return new Map([...this.#tenants.values()].map(({ name, holds }) => [name, holds]));
  }

  #vacate(slot: number): void {
    const tenant = this.#tenantsById[this.#tenantIds[slot]!];
    this.#tenantIds[slot] = 0;
    if (!tenant || --tenant.holds > 0) return;
    this.#tenants.delete(tenant.name);
    this.#tenantsById[tenant.id] = undefined;
  }

  #bucketAt(slot: number): number {
    return this.#bucketOf(this.#digests[4 * slot]!, this.#digests[4 * slot + 1]!);
  }

  #bucketOf(first: number, second: number): number {
    return mix(mix(first ^ this.#salt) ^ second) & (this.#buckets.length - 1);
  }
}
