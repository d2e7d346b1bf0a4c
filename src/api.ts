// The shapes that the admin API answers in. The status page reads them too, so nothing is imported.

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
