import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type { Config } from '../config/schema.js';
import { parseRedisAddress } from '../config/store-address.js';
import { codeOf, messageOf } from '../errors.js';
import { within } from '../system/timer.js';
import { CONNECT_MS, createLink, type Link, runScript } from './redis-link.js';
import { redisName } from './redis-script.js';

interface Events {
  /** From another replica on this database. */
  message: [kind: string, rest: string];
  /** In the released form, which does not say what database it is about. */
  hint: [message: string];
  lost: [cause: string];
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
  #link: Link | undefined;

  constructor(settings: NonNullable<Config['hold']>) {
    super();
    const { kind, database } = parseRedisAddress(settings.store);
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
    const link: Link = createLink(this.#settings, (error) => this.#lose(link, error));
    this.#link = link;
    await this.ask(async () => {
      await link.connect();
      await link.subscribe(this.channel, (message) => this.#hear(message));
      return true;
    }, patience).catch((error: unknown) => {
      link.destroy(); // Again, since it may have been given up while it was still connecting.
      throw error;
    });
    await tryOut(patience);
    if (link === this.#link) this.problem = undefined;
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
      const answer = await within(patience, question(link));
      if (answer === undefined) throw new Error(`no answer in ${patience}ms`);
      return answer;
    } catch (error) {
      this.#lose(link, error);
      throw error;
    }
  }

  /** Every call that is waiting fails at once, so none can pile up behind a silent server. */
  close(problem = 'closed'): void {
    const link = this.#link;
    this.problem = problem;
    this.#link = undefined;
    link?.destroy();
  }

  #hear(message: string): void {
    if (!message.startsWith('#')) return void this.emit('hint', message);
    const [database, from, kind = '', ...rest] = message.split(' ');
    // Its own moves count too, since they may overtake the answer to an older question.
    if (database === this.#database && (from !== this.id || kind === 'moved'))
      this.emit('message', kind, rest.join(' '));
  }

  #lose(link: Link, error: unknown): void {
    if (link !== this.#link) return;
    this.close(codeOf(error) ?? messageOf(error));
    this.emit('lost', this.problem!);
  }
}
