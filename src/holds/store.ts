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
export type MoveCause = 'refused' | 'down' | 'removed' | 'disabled';

export function noMoves(): Record<MoveCause, number> {
  return { refused: 0, down: 0, removed: 0, disabled: 0 };
}

/** The bits of a hold's rank: it has been used more than once, and an upstream made its key. */
export const REPEATED = 1;
export const ISSUED = 2;

/** "This key is in use, and if it has no hold, hold it here." */
export interface Claim {
  readonly digest: Digest;
  readonly upstream: string;
  /** Also take over a hold that is on this upstream, or with true, on any. */
  readonly replaces?: string | true;
  /** What it replaces was only just guessed. This is a guess too, and may have a real hold to give way to. */
  readonly guessesAgain?: boolean;
  /** Given when taking that hold over loses a session. */
  readonly cause?: MoveCause;
  /** An upstream made this key, where any other may have been made up by a client. */
  readonly issued?: boolean;
  /** It reports a hold that was issued or moved, and so is no mere guess by the hash. */
  readonly firm?: boolean;
  /**
   * The store may have lost this hold, and been given another since. A firm one then beats a guess,
   * the later of two firm ones wins, and the earlier of two guesses.
   */
  readonly contests?: boolean;
  /** When it reports a hold that a cache has had for a while: since it began, and since its use. */
  readonly age?: number;
  readonly quiet?: number;
}

export function takesOver({ upstream, replaces }: Claim, held: string): boolean {
  return upstream !== held && (replaces === true || replaces === held);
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

/** `guessAge` is given when it was no real move, but a guess of that age that beat a later one. */
export type MoveListener = (digest: Digest, upstream: string, guessAge?: number) => void;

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

/** What a request needs of holds, wherever they are. A promise means that another process decides. */
export interface HoldBook {
  /** The key's upstream, if that is known without asking anyone. */
  use(digest: Digest): string | undefined;
  ageOf(digest: Digest): number;
  /** The hold that the key then has, whose age is 0 if this claim made it. Null if there is no room. */
  decide(claim: Claim): Hold | null | Promise<Hold | null>;
  /** Where a key is held, without that counting as a use. */
  find(digest: Digest): Promise<string | undefined>;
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
  /** Tells of logins at other replicas, so that they are known here should the store then fail. */
  onIssued?(listener: MoveListener): void;
  /** Tells when it may lack holds that it was given: it is back, has lost data, or has room again. */
  onRecovered?(listener: () => void): void;
}

/** How often a cache reports its keys' use. A store that has caches keeps holds a little longer. */
export function reportInterval({ idle }: Pick<Policy, 'idle'>): number {
  return Math.min(1000, Math.max(10, idle / 40));
}
