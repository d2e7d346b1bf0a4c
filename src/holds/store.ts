import { hash } from 'node:crypto';
import { hashable, type Key } from '../placement/key.js';

/** The first 16 bytes of a key's SHA-256, one to a character. No store ever sees the key. */
export type Digest = string;

export function digestOf(key: Key): Digest {
  return hash('sha256', hashable(key), 'binary').slice(0, 16);
}

export interface Policy {
  readonly idle: number;
  readonly max: number | null;
  readonly maxKeys: number;
}

/** Why a session left the upstream that it was held on. */
export const MOVE_CAUSES = ['refused', 'down', 'removed', 'disabled'] as const;
export type MoveCause = (typeof MOVE_CAUSES)[number];

/** The bits of a hold's rank: it has been used more than once, and an upstream made its key. */
export const REPEATED = 1;
export const ISSUED = 2;

/** "This key is in use, and if it has no hold, hold it here." */
export interface Claim {
  readonly digest: Digest;
  readonly upstream: string;
  /** Also take over a hold that is on this upstream, or with true, on any. */
  readonly replaces?: string | true;
  /** Given when taking that hold over loses a session. */
  readonly cause?: MoveCause;
  /** An upstream made this key, where any other may have been made up by a client. */
  readonly issued?: boolean;
  /** When it reports a hold that a cache has had for a while: since it began, and since its use. */
  readonly age?: number;
  readonly quiet?: number;
}

export interface Hold {
  readonly upstream: string;
  readonly age: number;
}

/** All that is known of a hold. */
export interface KeptHold extends Hold {
  readonly digest: Digest;
  readonly quiet: number;
  readonly rank: number;
}

export type MoveListener = (digest: Digest, upstream: string) => void;

/**
 * Where holds are decided. When it is full it gives up a client's key that was claimed only once, or
 * else one that has been quiet for half its time. Only an issued key may push out another issued one
 * that is quiet, then any client's, then an issued one that was never used. Failing that, the new key
 * is not held.
 */
export interface HoldStore {
  /** Settles each claim atomically, and gives the hold that the key then has, if any. */
  claim(claims: readonly Claim[]): Promise<(Hold | null)[]>;
  /** Live holds, by upstream. */
  counts(): Promise<Map<string, number>>;
  /** Tells of holds that have changed upstream, so that caches can follow. */
  onMoved(listener: MoveListener): void;
  configure(policy: Policy): void;
  close(): void;
}

/** A store in another process, as a cache needs it. The primary does the rest for its workers. */
export interface SharedStore
  extends
    Pick<HoldStore, 'claim' | 'onMoved'>,
    Partial<Pick<HoldStore, 'counts' | 'configure' | 'close'>> {
  /** Why it is not to be asked, while it is out of reach. */
  readonly problem: string | undefined;
  /** Where a key is held, without that counting as a use. */
  find?(digest: Digest): Promise<string | undefined>;
  /** Tells when it is back, perhaps with nothing in it. */
  onRecovered?(listener: () => void): void;
}

/** How often a cache reports its keys' use. A store that has caches keeps holds a little longer. */
export function reportInterval({ idle }: Pick<Policy, 'idle'>): number {
  return Math.min(1000, Math.max(10, idle / 40));
}
