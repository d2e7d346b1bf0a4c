import type { Connection } from './connection.js';
import type { Owner } from './connection-pool.js';
import type { Dialer } from './dialer.js';
import { Http2Session, MAX_STREAMS, type SessionKeeper } from './http2-session.js';
import { Http2Stream, type StreamKeeper } from './http2-stream.js';

export interface Http2Settings {
  readonly secure: boolean;
  readonly maxHead: number;
  readonly keepAlive: number;
}

/** A session that is being opened, and the streams that wait for it. */
interface Opening {
  readonly session: Http2Session;
  readonly waiting: Set<Http2Stream>;
}

/** The HTTP/2 sessions with one upstream. The oldest is filled first, so that spare ones time out. */
export class Http2Pool implements SessionKeeper, StreamKeeper {
  readonly dialer: Dialer;
  readonly secure: boolean;
  readonly maxHead: number;
  readonly #sessions = new Set<Http2Session>();
  readonly #openings = new Set<Opening>();
  readonly #owned = new Map<Owner, Http2Pool>();
  #keepAlive: number;
  /** How many streams the next session is likely to take. */
  #likelyLimit = MAX_STREAMS;
  #closed = false;

  constructor(dialer: Dialer, { secure, maxHead, keepAlive }: Http2Settings) {
    this.dialer = dialer;
    this.secure = secure;
    this.maxHead = maxHead;
    this.#keepAlive = keepAlive;
  }

  get keepAlive(): number {
    return this.#closed ? 0 : this.#keepAlive;
  }

  setKeepAlive(milliseconds: number): void {
    this.#keepAlive = milliseconds;
    for (const own of this.#owned.values()) own.setKeepAlive(milliseconds);
  }

  /** The pool that this client's requests must use. */
  of(owner: Owner): Http2Pool {
    if (this.dialer.namesClients) this.reserveFor(owner);
    return this.#owned.size === 0 ? this : (this.#owned.get(owner) ?? this);
  }

  /** From now on this client has sessions of its own, which close when it does. */
  reserveFor(owner: Owner): void {
    if (this.#owned.has(owner)) return;
    const own = new Http2Pool(this.dialer.for(owner), this);
    this.#owned.set(owner, own);
    owner.onClose(() => {
      this.#owned.delete(owner);
      own.close();
    });
  }

  take(): Connection {
    return new Http2Stream(this, false);
  }

  /** One that is the first on a new session, and so cannot find it stale or full. */
  open(): Connection {
    return new Http2Stream(this, true);
  }

  place(stream: Http2Stream, connectTimeout: number): void {
    if (!stream.isFresh && this.keepAlive > 0) {
      for (const session of this.#sessions) if (session.hasRoom) return stream.begin(session);
      for (const { waiting } of this.#openings)
        if (waiting.size < this.#likelyLimit) return void waiting.add(stream);
    }
    this.#openFor(stream, connectTimeout);
  }

  withdraw(stream: Http2Stream): void {
    for (const opening of this.#openings) {
      if (!opening.waiting.delete(stream) || opening.waiting.size > 0) continue;
      this.#openings.delete(opening);
      opening.session.destroy();
    }
  }

  forget(session: Http2Session): void {
    this.#sessions.delete(session);
  }

  /** Later requests get new sessions. These close as their streams finish. */
  renew(): void {
    for (const session of this.#sessions) session.retire();
    for (const own of this.#owned.values()) own.renew();
  }

  /** Closes idle sessions now, and busy ones as their streams finish. */
  close(): void {
    this.#closed = true;
    for (const session of this.#sessions) session.retire();
    for (const own of this.#owned.values()) own.close();
  }

  #openFor(first: Http2Stream, connectTimeout: number): void {
    const waiting = new Set([first]);
    const session = new Http2Session(this, connectTimeout, (failure) => {
      this.#openings.delete(opening);
      if (failure) {
        for (const stream of waiting) stream.fail(failure);
        return;
      }
      this.#likelyLimit = session.limit;
      this.#sessions.add(session);
      for (const stream of waiting) {
        // The first takes its chance whatever has happened, so that none is passed on for ever.
        if (session.hasRoom || session.started === 0) stream.begin(session);
        else if (stream.isWanted) this.place(stream, connectTimeout);
      }
      session.closeWhenIdle();
    });
    const opening = { session, waiting };
    this.#openings.add(opening);
  }
}
