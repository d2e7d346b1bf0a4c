import { setTimeout as sleep } from 'node:timers/promises';
import { ErrorReply } from '@redis/client';
import { ignore } from '../errors.js';
import { type FaultListener, inTime, type Link, type LinkSource } from './redis-link.js';

const RETRY_MS = 20;
const REDIAL_MS = 100;
/** How long a link that has been replaced is still heard, and a new one must last to count as sound. */
const OVERLAP_MS = 500;
/** Redis's refusals that a failover or a resharding puts an end to. */
const PASSING = /\b(READONLY|LOADING|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|MOVED|ASK)\b|non local key/;

/**
 * A link that outlasts a failover. It repeats each call, on a new link if need be, until that is
 * answered or its owner loses patience and destroys it. Our scripts can all be run twice.
 */
export class FailoverLink implements Link {
  /** What a call that is still waiting has last met. */
  trouble: unknown;
  readonly #source: LinkSource;
  readonly #onFault: FaultListener;
  readonly #onResumed: () => void;
  readonly #subscriptions: Parameters<Link['subscribe']>[] = [];
  /** Every link that is open: the one in use or being dialed, and those that are still heard. */
  readonly #links = new Set<Link>();
  #link: Link | undefined;
  #redialing: Promise<void> | undefined;
  #dialedAt = -Infinity;
  #state: 'on trial' | 'persisting' | 'destroyed' = 'on trial';

  constructor(source: LinkSource, onFault: FaultListener, onResumed: () => void) {
    this.#source = source;
    this.#onFault = onFault;
    this.#onResumed = onResumed;
  }

  connect(): Promise<unknown> {
    return (this.#link = this.#create()).connect();
  }

  /** Until this is called it passes each fault on, so that a wrong setting shows at once. */
  persist(): void {
    if (this.#state === 'on trial') this.#state = 'persisting';
  }

  async subscribe(channel: string, listener: (message: string) => void): Promise<unknown> {
    this.#subscriptions.push([channel, listener]);
    return this.#link?.subscribe(channel, listener);
  }

  async send(key: string, command: string[]): Promise<unknown> {
    while (this.#state !== 'destroyed') {
      const link = this.#link;
      if (!link) {
        await this.#redialing;
        continue;
      }
      try {
        const answer = await this.#ask(link, key, command);
        // A master that has been replaced may go on answering, but its word no longer counts.
        if (link === this.#link) return answer;
      } catch (error) {
        const isFinal = error instanceof ErrorReply && !PASSING.test(error.message);
        if (isFinal || this.#state === 'on trial') throw error;
        if (link !== this.#link) continue;
        this.trouble = error;
        await sleep(RETRY_MS);
        if (this.trouble === error && !this.#redialing) this.trouble = undefined;
      }
    }
    throw new Error('closed');
  }

  destroy(): void {
    this.#state = 'destroyed';
    this.#link = undefined;
    for (const link of this.#links) this.#end(link);
  }

  /** A silent server may have been replaced, which only a new link would learn. */
  async #ask(link: Link, key: string, command: string[]): Promise<unknown> {
    const call = { isSettled: false };
    try {
      return await inTime(link.send(key, command).finally(() => (call.isSettled = true)));
    } catch (error) {
      if (!call.isSettled) this.#replace(link, error);
      throw error;
    }
  }

  #create(onFault: FaultListener = ignore): Link {
    const link: Link = this.#source.createLink((error) => {
      onFault(error);
      this.#replace(link, error);
    });
    this.#links.add(link);
    this.#dialedAt = performance.now();
    return link;
  }

  #replace(link: Link, error: unknown): void {
    if (link !== this.#link) return;
    if (this.#state === 'on trial') return this.#onFault(error);
    this.#link = undefined;
    this.trouble = error;
    // Another replica may be a moment later to leave the old master, and tell of a login there.
    setTimeout(() => this.#end(link), OVERLAP_MS).unref();
    this.#redialing = this.#redial();
  }

  async #redial(): Promise<void> {
    for (;;) {
      await sleep(Math.max(0, this.#dialedAt + REDIAL_MS - performance.now()));
      if (this.#state === 'destroyed') return;
      const faults: unknown[] = [];
      const link = this.#create((error) => faults.push(error));
      await inTime(this.#open(link)).catch((error: unknown) => faults.push(error));
      if (faults.length === 0 && this.#links.has(link)) return this.#resume(link);
      this.trouble = faults[0];
      this.#end(link);
    }
  }

  async #open(link: Link): Promise<void> {
    await link.connect();
    for (const subscription of this.#subscriptions) await link.subscribe(...subscription);
  }

  #resume(link: Link): void {
    this.#link = link;
    this.trouble = this.#redialing = undefined;
    setTimeout(() => link === this.#link && this.#onResumed(), OVERLAP_MS).unref();
  }

  #end(link: Link): void {
    if (this.#links.delete(link)) link.destroy();
  }
}
