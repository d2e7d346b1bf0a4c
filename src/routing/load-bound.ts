import type { UpstreamState } from '../pool/snapshot.js';

/** Requests in flight in this process: in all, and for each upstream in the snapshot's order. */
export interface Load {
  readonly inFlight: number;
  readonly upstreams: readonly {
    readonly counts: { readonly inFlight: number };
    readonly queue?: { readonly isBusy: boolean };
  }[];
}

/** Above the six connections of one browser, so that a nearly idle pool never spills. */
const FLOOR = 8;

/** Consistent hashing with bounded loads (Mirrokni, Thorup and Zadimoghaddam, 2016). */
export class LoadBound {
  /** The fraction of all requests in flight that each member may have. */
  readonly #limits: readonly number[];
  readonly #load: Load;

  constructor(
    upstreams: readonly UpstreamState[],
    available: readonly boolean[],
    factor: number,
    load: Load,
  ) {
    const totals = new Map<number, number>();
    for (const { tier, weight } of upstreams.filter((_, member) => available[member])) {
      totals.set(tier, (totals.get(tier) ?? 0) + weight);
    }
    this.#limits = upstreams.map(
      ({ tier, weight }) => (factor * weight) / (totals.get(tier) ?? weight),
    );
    this.#load = load;
  }

  isFull(member: number): boolean {
    const cap = Math.max(FLOOR, this.#limits[member]! * (this.#load.inFlight + 1));
    return this.#load.upstreams[member]!.counts.inFlight >= cap;
  }
}
