import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type { Config } from '../config/schema.js';
import { parseRedisAddress } from '../config/store-address.js';
import { codeOf, ignore, messageOf } from '../errors.js';
import { Cluster } from './redis-cluster.js';
import { FailoverLink } from './redis-failover.js';
import {
  CONNECT_MS,
  inTime,
  type Link,
  type LinkSource,
  runScript,
  serverLink,
} from './redis-link.js';
import { redisName } from './redis-script.js';
import { Sentinels } from './redis-sentinels.js';

interface Events {
  /** From another replica on this database. */
  message: [kind: string, rest: string];
  /** In the released form, which does not say what database it is about. */
  hint: [message: string];
  lost: [cause: string];
  /** It has got over a fault without going out of use, but may have missed messages. */
  resumed: [];
}

/**
 * One replica's line to Redis. One late or failed call puts it out of use, so that no further
 * request waits for it, until its owner has a new link answer in time.
 */
export class RedisConnection extends EventEmitter<Events> {
  readonly id = randomBytes(6).toString('hex');
  readonly isCluster: boolean;
  readonly channel: string;
  /** Starts each of our messages. Channels know no databases, and older releases pass over these. */
  readonly tag: string;
  problem: string | undefined = 'not connected yet';
  readonly #settings: NonNullable<Config['hold']>;
  readonly #database: string;
  readonly #source: LinkSource;
  /** Whether another server can take the place of one that fails. */
  readonly #failsOver: boolean;
  #link: Link | undefined;

  constructor(settings: NonNullable<Config['hold']>) {
    super();
    const address = parseRedisAddress(settings.store);
    const { kind, nodes, master, database } = address;
    const access = { ...address, tls: settings.tls };
    if (kind === 'cluster') this.#source = new Cluster(nodes, access);
    else if (kind === 'sentinel')
      this.#source = new Sentinels(nodes, master!, access, settings.sentinelPassword ?? undefined);
    else
      this.#source = {
        createLink: (onFault) => serverLink(nodes[0]!, access, onFault),
        close: ignore,
      };
    this.#failsOver = kind !== 'single';
    this.#settings = settings;
    this.#database = `#${database}`;
    this.isCluster = kind === 'cluster';
    this.channel = redisName(settings.prefix, 'moved');
    this.tag = `${this.#database} ${this.id} `;
  }

  /** The names of keys that one script uses. */
  names(parts: readonly string[], shard: number): string[] {
    return parts.map((part) =>
      redisName(this.#settings.prefix, part, this.isCluster ? shard : undefined),
    );
  }

  /** It is in use again once `tryOut` has worked too. */
  async connect(tryOut: (patience: number) => Promise<unknown>): Promise<void> {
    const patience = Math.max(CONNECT_MS, this.#settings.timeout);
    const onFault = (error: unknown): void => this.#lose(link, error);
    const link: Link = this.#failsOver
      ? new FailoverLink(this.#source, onFault, () => this.emit('resumed'))
      : this.#source.createLink(onFault);
    this.#link = link;
    await this.ask(async () => {
      await link.connect();
      await link.subscribe(this.channel, (message) => this.#hear(message));
    }, patience);
    await tryOut(patience);
    if (link !== this.#link) return;
    this.problem = undefined;
    if (link instanceof FailoverLink) link.persist();
  }

  run<T>(
    script: string,
    keys: readonly string[],
    values: readonly string[],
    patience?: number,
  ): Promise<T> {
    return this.ask((link) => runScript(link, script, keys, values) as Promise<T>, patience);
  }

  async ask<T>(
    question: (link: Link) => Promise<T>,
    patience = this.#settings.timeout,
  ): Promise<T> {
    const link = this.#link;
    if (!link) throw new Error(this.problem);
    try {
      return await inTime(question(link), patience);
    } catch (error) {
      this.#lose(link, error);
      throw error;
    }
  }

  close(): void {
    this.#drop('closed');
    this.#source.close();
  }

  /** Every call that is waiting fails at once, so none can pile up behind a silent server. */
  #drop(problem: string): void {
    const link = this.#link;
    this.problem = problem;
    this.#link = undefined;
    link?.destroy();
  }

  #hear(message: string): void {
    if (!message.startsWith('#')) return void this.emit('hint', message);
    const [database, from, kind = '', ...rest] = message.split(' ');
    // Its own moves count too, since they may overtake the answer to an older question.
    if (database === this.#database && (from !== this.id || kind === 'moved' || kind === 'guessed'))
      this.emit('message', kind, rest.join(' '));
  }

  #lose(link: Link, error: unknown): void {
    if (link !== this.#link) return;
    const cause = (link instanceof FailoverLink && link.trouble) || error;
    this.#drop(codeOf(cause) ?? messageOf(cause));
    this.emit('lost', this.problem!);
  }
}
