import type { Socket } from 'node:net';
import type { Connection } from './connection.js';
import type { Client, Dialer } from './dialer.js';
import { Http1Connection, type Keeper } from './http1-connection.js';
import { IdleLimit } from './idle-limit.js';

const MAX_IDLE = 4096;
/** How long an upstream's connections go unshared after it has sent more than an answer. */
export const DISTRUST_MS = 5 * 60_000;

export interface PoolSettings {
  readonly maxHead: number;
  readonly keepAlive: number;
  readonly onSurplus: () => void;
}

/** A client's connection, which may have connections to upstreams of its own. */
export interface Owner extends Client {
  onClose(listener: () => void): void;
}

/**
 * The idle connections to one upstream. The last in goes out first, so that spare ones time out.
 * A client has a pool of its own if its connections name it, or a private one if they hold its login.
 */
export class ConnectionPool implements Keeper {
  readonly dialer: Dialer;
  readonly maxHead: number;
  readonly #settings: PoolSettings;
  /** The upstream's own pool, which keeps what is learnt of the upstream for all the others. */
  readonly #root: ConnectionPool;
  readonly #isPrivate: boolean;
  readonly #limit: IdleLimit;
  /** Oldest first. */
  readonly #idle: Http1Connection[] = [];
  readonly #owned = new Map<Owner, ConnectionPool>();
  #sweeper: NodeJS.Timeout | undefined;
  #distrust: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(dialer: Dialer, settings: PoolSettings, root?: ConnectionPool, isPrivate = false) {
    this.dialer = dialer;
    this.maxHead = settings.maxHead;
    this.#settings = settings;
    this.#isPrivate = isPrivate;
    this.#root = root ?? this;
    this.#limit = root && !isPrivate ? root.#limit : new IdleLimit(settings.keepAlive);
  }

  get reuse(): Keeper['reuse'] {
    if (this.#isPrivate) return 'private';
    return this.#root.#distrust || this.#limit.setting === 0 ? 'none' : 'shared';
  }

  setKeepAlive(milliseconds: number): void {
    this.#limit.configure(milliseconds);
  }

  /** The pool that this client's requests must use. */
  of(owner: Owner): ConnectionPool {
    if (this.dialer.namesClients) return this.#owned.get(owner) ?? this.#give(owner, false);
    return this.#owned.size === 0 ? this : (this.#owned.get(owner) ?? this);
  }

  /** From now on this client's connections hold its login, and close only when it does. */
  reserveFor(owner: Owner): void {
    const own = this.#owned.get(owner);
    if (own?.reuse === 'private') return;
    own?.close();
    this.#give(owner, true);
  }

  #give(owner: Owner, isPrivate: boolean): ConnectionPool {
    const own = new ConnectionPool(this.dialer.for(owner), this.#settings, this, isPrivate);
    own.#closed = this.#closed;
    this.#owned.set(owner, own);
    owner.onClose(() => {
      this.#owned.delete(owner);
      own.close();
    });
    return own;
  }

  take(): Connection {
    const newest = this.#idle.at(-1);
    if (!newest) return this.open();
    // A private one holds a login, and is worth the chance that it is just being closed.
    const usable = this.#isPrivate || performance.now() - newest.idleSince < this.#limit.usableFor;
    return usable ? this.#idle.pop()! : this.open();
  }

  open(): Connection {
    return new Http1Connection(this);
  }

  /** The socket that a client has signed in on, for its tunnel. */
  takeSignedIn(): Socket | undefined {
    return this.#isPrivate ? this.#idle.pop()?.detach() : undefined;
  }

  keep(connection: Http1Connection, announced: string | undefined): void {
    this.#limit.noteAnnounced(announced);
    const keeps = this.#isPrivate || (!this.#root.#distrust && this.#limit.keptFor > 0);
    if (!keeps || this.#closed || this.#idle.length >= MAX_IDLE) return connection.destroy();
    connection.idleSince = performance.now();
    this.#idle.push(connection);
    if (!this.#isPrivate) this.#sweeper ??= setTimeout(this.#sweep, this.#limit.keptFor).unref();
  }

  forget(connection: Http1Connection): void {
    const index = this.#idle.indexOf(connection);
    if (index >= 0) this.#idle.splice(index, 1);
  }

  noteIdleClose(since: number): void {
    this.#limit.noteClosed(performance.now() - since);
  }

  /** Next time the surplus may come a moment later, when it can no longer be told from an answer. */
  noteSurplus(): void {
    if (this.reuse !== 'shared' || this.#closed) return;
    if (this.#root !== this) return this.#root.noteSurplus();
    this.#distrust = setTimeout(() => (this.#distrust = undefined), DISTRUST_MS).unref();
    this.#closeIdle();
    for (const own of this.#owned.values()) if (!own.#isPrivate) own.#closeIdle();
    this.#settings.onSurplus();
  }

  /** Closes idle connections now, and busy ones as their requests finish. */
  close(): void {
    this.#closed = true;
    clearTimeout(this.#sweeper);
    clearTimeout(this.#distrust);
    this.#closeIdle();
    for (const own of this.#owned.values()) own.close();
  }

  #closeIdle(count = this.#idle.length): void {
    for (const connection of this.#idle.splice(0, count)) connection.destroy();
  }

  readonly #sweep = (): void => {
    const since = performance.now() - this.#limit.keptFor;
    const expired = this.#idle.findLastIndex(({ idleSince }) => idleSince <= since) + 1;
    if (expired > 0) this.#limit.noteSurvived();
    this.#closeIdle(expired);
    const [oldest] = this.#idle;
    this.#sweeper = oldest && setTimeout(this.#sweep, oldest.idleSince - since + 10).unref();
  };
}
