// What the admin API, `--json` and the library answer. The status page shares it: import nothing.

export interface UpstreamStatus {
  readonly name: string;
  readonly url: string;
  readonly weight: number;
  readonly backup: boolean;
  readonly health: 'up' | 'down';
  /** What led to that health. */
  readonly why: string;
  readonly mode: 'active' | 'draining' | 'disabled';
  /** The fraction of keys that the hash gives it now, from a sample. */
  readonly share: number;
  readonly counts: {
    /** Finished requests; of those, the ones answered 5xx and the ones whose client left first. */
    readonly requests: number;
    readonly errors: number;
    readonly aborted: number;
    readonly inFlight: number;
    readonly tunnels: number;
    /** Failed attempts, and those of them that were followed by another. */
    readonly failures: number;
    readonly retries: number;
    readonly standIns: number;
    readonly keyless: number;
    /** The time that all finished requests took. */
    readonly seconds: number;
  };
}

export interface Status {
  readonly upstreams: readonly UpstreamStatus[];
}

/** What a change of config moves. Every share is a fraction of all keys. */
export interface Plan {
  readonly moved: number;
  /** The least that any placement could move, if it split keys exactly by weight. */
  readonly minimum: number;
  /** `moved`, or more if the key source changes and every key has a new value. */
  readonly worstCase: number;
  /** How many keys were counted, and whether they were made up or the user's own. */
  readonly keys: number;
  readonly sampled: boolean;
  readonly upstreams: readonly {
    readonly name: string;
    readonly renamedFrom?: string;
    readonly before: number;
    readonly after: number;
  }[];
  /** Who gives to whom, largest first. Null is no upstream at all. */
  readonly flows: readonly {
    readonly from: string | null;
    readonly to: string | null;
    readonly share: number;
  }[];
  readonly warnings: readonly string[];
}
