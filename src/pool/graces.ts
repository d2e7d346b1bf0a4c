import { formatUrl } from '../config/addresses.js';
import { MAX_MEMBERS } from '../placement/algorithms.js';
import type { Standing, UpstreamState } from './snapshot.js';

type Member = Pick<UpstreamState, 'name' | 'address' | 'health' | 'mode'>;

/** A name that has left the pool, and may still have holds. */
export interface Departed {
  readonly name: string;
  readonly url: string;
  /** The name that took over its address. */
  readonly successor?: string;
}

/**
 * How long each upstream has been out, and so whether its holds still wait for it. That time runs
 * only while another upstream could take its keys, so a fault that all of them share uses none of
 * it. The caller is the clock.
 */
export class Graces {
  /** When the next grace ends, unless something changes first. */
  nextLapse = Infinity;
  /** The addresses of names that other replicas use. */
  elsewhere: ReadonlyMap<string, string> = new Map();
  #members = new Map<string, string>();
  /** Oldest first. */
  readonly #departed = new Map<string, Departed & { readonly left: number }>();
  #timeOut = new Map<string, number>();
  /** Since when that time has been running, if it is. */
  #runningSince: number | undefined;

  /** Every name that holds may be under. */
  get names(): Departed[] {
    const departed = [...this.#departed.values()].map(({ name, url, successor }) => ({
      name,
      url,
      successor,
    }));
    return [...departed, ...[...this.#members].map(([name, url]) => ({ name, url }))];
  }

  /** Names from an earlier process. Those that are not members are taken to have just left. */
  remember(names: readonly Departed[], now: number): void {
    for (const departed of names) {
      if (!this.#members.has(departed.name) && !this.#departed.has(departed.name))
        this.#departed.set(departed.name, { ...departed, left: now });
    }
  }

  follow(
    members: readonly Member[],
    { grace, idle }: { grace: number; idle: number },
    now: number,
  ): Standing {
    this.#trackNames(members, now);
    const elapsed = now - (this.#runningSince ?? now);
    const out = [
      ...members.filter(({ health }) => health === 'down'),
      ...[...this.#departed.values()].filter(({ successor }) => successor === undefined),
    ];
    const earlier = this.#timeOut;
    this.#timeOut = new Map(
      out.map(({ name }) => [name, (earlier.get(name) ?? -elapsed) + elapsed]),
    );

    const running = members.some(({ health, mode }) => health === 'up' && mode === 'active');
    this.#runningSince = running ? now : undefined;
    this.nextLapse = Infinity;
    const lapsed = new Set<string>();
    for (const [name, time] of this.#timeOut) {
      if (time >= grace) lapsed.add(name);
      else if (running) this.nextLapse = Math.min(this.nextLapse, now + grace - time);
    }

    for (const { name, left, successor } of this.#departed.values()) {
      // By then each of its holds has either ended, or been used and so moved.
      const spent = now - left > grace + 2 * idle && (successor !== undefined || lapsed.has(name));
      if (spent || this.#departed.size > MAX_MEMBERS) this.#departed.delete(name);
    }
    const departed = new Map([...this.#departed.keys()].map((name) => [name, this.#latest(name)]));
    const byUrl = this.elsewhere.size > 0 ? this.#byUrl() : undefined;
    for (const [name, url] of this.elsewhere) {
      const own = byUrl!.get(url);
      if (own !== undefined && !this.#members.has(name)) departed.set(name, own);
    }
    return { lapsed, departed };
  }

  #trackNames(members: readonly Member[], now: number): void {
    const before = this.#members;
    this.#members = new Map(members.map(({ name, address }) => [name, formatUrl(address)]));
    this.remember(
      [...before].map(([name, url]) => ({ name, url })),
      now,
    );
    if (this.#departed.size === 0) return;

    const byUrl = this.#byUrl();
    for (const entry of this.#departed.values()) {
      const successor = entry.successor ?? byUrl.get(entry.url);
      if (this.#members.has(entry.name)) this.#departed.delete(entry.name);
      else this.#departed.set(entry.name, { ...entry, successor });
    }
  }

  #byUrl(): Map<string, string> {
    return new Map([...this.#members].map(([name, url]) => [url, name]));
  }

  /** The last of a line of renames. */
  #latest(name: string): string {
    for (let steps = this.#departed.size; steps > 0; steps--) {
      const successor = this.#departed.get(name)?.successor;
      if (successor === undefined) break;
      name = successor;
    }
    return name;
  }
}
