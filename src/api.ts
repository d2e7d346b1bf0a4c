// What the admin API, `--json` and the library answer. The status page shares it: import nothing.

export interface UpstreamStatus {
  readonly name: string;
  readonly url: string;
  readonly protocol: 'http1' | 'h2';
  /** Only if its connections begin with a PROXY header. */
  readonly proxyProtocol?: 'v1' | 'v2';
  readonly weight: number;
  readonly backup: boolean;
  readonly health: 'up' | 'down';
  /** What led to that health. */
  readonly why: string;
  readonly mode: 'active' | 'draining' | 'disabled';
  /** The fraction of keys that the hash gives it now, from a sample. */
  readonly share: number;
  /** How far its slow start has come, from 0 to 1. */
  readonly warmth: number;
  /** While it drains: the milliseconds until its last session ends, if no key is used again. */
  readonly drainsIn?: number;
  /** While it is not active: what other replicas have open at it, and how many have it as active. */
  readonly elsewhere?: {
    readonly inFlight: number;
    readonly tunnels: number;
    readonly unaware: number;
  };
  readonly counts: {
    /** Finished requests; of those, the ones answered 5xx and the ones whose client left first. */
    readonly requests: number;
    readonly errors: number;
    readonly aborted: number;
    readonly inFlight: number;
    /** Requests that wait for it now, and those that have got 503 because it had no room. */
    readonly queued: number;
    readonly shed: number;
    readonly tunnels: number;
    readonly holds: number;
    /** Failed attempts, and those of them that were followed by another. */
    readonly failures: number;
    readonly retries: number;
    readonly standIns: number;
    readonly keyless: number;
    /** Times that it has gone from up to down. */
    readonly ejections: number;
    /** The time that all finished requests took. */
    readonly seconds: number;
  };
}

/** What there is to say of each pool. */
export interface PoolView {
  /** What needs someone's attention now, each with what to do about it. */
  readonly warnings: readonly Warning[];
  /** Equal on replicas that place keys alike. */
  readonly fingerprint: string;
  readonly algorithm: string;
  readonly upstreams: readonly UpstreamStatus[];
  /** The fraction of keys that no upstream would serve now, from a sample. They get 503. */
  readonly unserved: number;
  /** Requests that the proxy answered without trying any upstream. */
  readonly unrouted: Pick<UpstreamStatus['counts'], 'requests' | 'errors' | 'aborted' | 'seconds'>;
  /** With a problem, holds are this process's alone: Redis or the state folder cannot take them. */
  readonly holds: {
    readonly store: 'memory' | 'redis' | 'cookie';
    /** Always 0 under the cookie store, where only the clients know. */
    readonly keys: number;
    readonly problem?: string;
  } | null;
  /** Totals since this process began. Null without holds. */
  readonly sessions: {
    /** Those that left the upstream they were held on, by what was the matter with it. */
    readonly moved: Readonly<Record<'refused' | 'down' | 'removed' | 'disabled', number>>;
    /** For want of room: live holds that were given up, and keys that were given none. */
    readonly evicted: number;
    readonly unheld: number;
    readonly capacity: number;
    /** `hold.idle` and `hold.max` as they are in effect, in milliseconds. */
    readonly idle: number;
    readonly max: number | null;
    readonly recent: RecentLosses;
  } | null;
  /** The live replicas on its Redis, this one first. Empty without Redis. */
  readonly replicas: readonly ReplicaStatus[];
  /** Each `dns:` and `srv:` entry. With a problem, it has its last good members, if any. */
  readonly lookups: readonly {
    readonly name: string;
    readonly members: number;
    readonly problem?: string;
  }[];
}

/** Of the sessions that were moved or evicted. */
export interface RecentLosses {
  /** In the last five minutes. */
  readonly lost: number;
  /** The milliseconds since the last one, if there has been any. */
  readonly quietFor: number | null;
}

export interface PoolStatus extends PoolView {
  readonly name: string;
  /** An empty list is any host, or any path. */
  readonly match: { readonly host: readonly string[]; readonly path: readonly string[] };
}

/**
 * The pool in it is the default one, or an empty one if there is none. With `pools`, its `warnings`
 * are those of all, and `unrouted` counts the requests that went to no pool.
 */
export interface Status extends PoolView {
  readonly version: string;
  /** The process that takes signals. */
  readonly pid: number;
  readonly url: string;
  /** The ids of the processes that carry traffic. */
  readonly workers: readonly number[];
  /** Every pool, the default one first. Only if the config has `pools`. */
  readonly pools?: readonly PoolStatus[];
  /** Null if nothing is kept across a restart. */
  readonly state: { readonly folder: string; readonly problem?: string } | null;
  /** The listener's, the default first. `ends` is an ISO time. Empty without TLS. */
  readonly certificates: readonly {
    readonly file: string;
    readonly names: readonly string[];
    readonly ends: string;
  }[];
  /** The last reload, if there has been one. */
  readonly reload: {
    readonly time: string;
    readonly ok: boolean;
    readonly errors: readonly string[];
  } | null;
  /** Settings that the file has changed, and that take a restart. */
  readonly restartNeeded: readonly string[];
  /** Settings that the file gives, and that the process's environment replaces. */
  readonly overruled: readonly Overruled[];
  /** The latest changes, oldest first. */
  readonly events: readonly PoolEvent[];
}

export interface Overruled {
  readonly setting: string;
  readonly variable: string;
}

export interface ReplicaStatus {
  readonly id: string;
  readonly self: boolean;
  readonly host: string;
  readonly pid: number;
  readonly version: string;
  readonly fingerprint: string;
}

export interface Warning {
  /** The type of the event that told of it. */
  readonly type: PoolEvent['type'];
  readonly pool?: string;
  readonly message: string;
}

export interface Upgrade {
  /** The new process. */
  readonly pid: number;
  readonly version: string;
}

export interface PoolEvent {
  readonly id: number;
  readonly time: string;
  readonly type:
    | UpstreamStatus['health']
    | UpstreamStatus['mode']
    | 'reload'
    | 'reload-failed'
    | 'restart-needed'
    | 'caution'
    | 'discovery'
    | 'lookup-failed'
    | 'lookup-recovered'
    | 'lookup-flapping'
    | 'worker-exit'
    | 'certificate-expiring'
    | 'key-missing'
    | 'key-unheld'
    | 'key-hot'
    | 'holds-full'
    | 'restored'
    | 'state-set-aside'
    | 'state-lost'
    | 'state-recovered'
    | 'sessions-at-risk'
    | 'upgrade'
    | 'upgrade-failed'
    | 'replicas-differ'
    | 'store-wiped'
    | 'store-full'
    | 'store-evicts'
    | 'store-lost'
    | 'store-recovered';
  readonly pool?: string;
  readonly upstream?: string;
  readonly cause: string;
  /** The fraction of keys that the hash now gives to another upstream, from a sample. */
  readonly moved?: number;
  readonly message: string;
}

export interface Location {
  /** Where the hash puts the key. */
  readonly owner: string | null;
  /** Where it is held, if it is. */
  readonly held: string | null;
  /** Who would serve it now. */
  readonly upstream: string | null;
  readonly reason: string;
  readonly why: string;
  /** The start of its fallback order, whatever the health and modes. */
  readonly order: readonly string[];
}

export interface Picture {
  /** Each upstream's own keys, by who serves them now. Null is nobody. */
  readonly owners: readonly {
    readonly name: string;
    readonly servedBy: readonly { readonly name: string | null; readonly share: number }[];
  }[];
  /** For evenly spaced positions, the index of the next point's owner. Empty without a ring. */
  readonly circle: readonly number[];
}

/** What a mode has done, or would do. Both shares are fractions of a sample of keys. */
export interface ModeChange {
  /** If the config has `pools`. */
  readonly pool?: string;
  readonly name: string;
  readonly mode: UpstreamStatus['mode'];
  readonly moved: number;
  /** The keys that are then left with no upstream. */
  readonly unserved: number;
  /** With holds: the live sessions that are held on it. */
  readonly sessions?: number;
}

/** The plan takes every upstream to be up. `movedNow` allows for those that are `down`. */
export interface Reload extends Plan {
  readonly movedNow: number;
  readonly down: readonly string[];
  /** With holds: all live sessions, and those on upstreams that it has removed or disabled. */
  readonly sessions?: { readonly held: number; readonly affected: number };
  readonly restartNeeded: readonly string[];
  /** If there are any: settings that are valid, and will probably disappoint. */
  readonly cautions?: readonly string[];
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
  /** If a running proxy was asked: its live sessions. */
  readonly sessions?: {
    readonly held: number;
    /** Those on upstreams that the change removes or disables. */
    readonly affected: number;
    /** `affected`, or all of them if the change ends `hold` or alters the key source. */
    readonly worstCase?: number;
  };
  /** If a running proxy was asked: how many of the user's own keys it holds. */
  readonly heldKeys?: number;
  /** With pools: all of the above is about this one, which moves most. */
  readonly pool?: string;
  readonly pools?: readonly PoolPlan[];
  /** With pools: a sentence for each host and path that leaves its pool. */
  readonly rerouted?: readonly string[];
}

export interface PoolPlan {
  readonly name: string;
  readonly change: 'added' | 'removed' | 'kept';
  /** One that is kept may have none, if nothing in it changes. */
  readonly plan?: Plan;
}
