import type { SrvRecord } from 'node:dns';
import { lookup, Resolver } from 'node:dns/promises';
import { formatHostPort, type HostPort } from '../config/addresses.js';
import { codeOf, messageOf } from '../errors.js';
import { within } from '../system/timer.js';

const TIMEOUT_MS = 2500;

/** What a name stands for. With a problem, some or all of that is from an earlier lookup. */
export interface Found<T> {
  readonly records: readonly T[];
  readonly problem?: string;
}

/** The last good answer to each question. */
export type Memory = Map<string, readonly unknown[]>;

/** One round of lookups. A failed or empty answer is replaced by the one from the round before. */
export class Lookups {
  /** For the next round. It holds only what this one asked, so it cannot grow. */
  readonly memory: Memory = new Map();
  readonly #earlier: Memory;
  readonly #resolver = new Resolver({ timeout: 700, tries: 2 });
  readonly #ownServers: boolean;

  constructor(servers: readonly HostPort[], earlier: Memory) {
    this.#earlier = earlier;
    this.#ownServers = servers.length > 0;
    if (this.#ownServers) this.#resolver.setServers(servers.map(formatHostPort));
  }

  services(name: string): Promise<Found<SrvRecord>> {
    // RFC 2782: a target of "." says that there is no such service.
    const offered = ({ name, port }: SrvRecord): boolean => name !== '' && name !== '.' && port > 0;
    return this.#ask({
      [`SRV ${name}`]: async () => (await this.#resolver.resolveSrv(name)).filter(offered),
    });
  }

  addresses(name: string): Promise<Found<string>> {
    if (this.#ownServers) {
      return this.#ask({
        [`A ${name}`]: () => this.#resolver.resolve4(name),
        [`AAAA ${name}`]: () => this.#resolver.resolve6(name),
      });
    }
    return this.#ask({ [`addresses ${name}`]: () => systemLookup(name) });
  }

  cancel(): void {
    this.#resolver.cancel();
  }

  /** One family of addresses may be empty while the other is not, and may fail while it does not. */
  async #ask<T>(questions: Record<string, () => Promise<T[]>>): Promise<Found<T>> {
    const answers = await Promise.all(Object.values(questions).map((ask) => attempt(ask)));
    const anyRecords = answers.some(({ records }) => records.length > 0);
    let problem: string | undefined;
    const records = Object.keys(questions).flatMap((question, index) => {
      const { records, failure } = answers[index]!;
      const earlier = (this.#earlier.get(question) ?? []) as readonly T[];
      const believed = anyRecords && (failure === undefined || earlier.length === 0);
      if (!believed) problem ??= failure ?? 'no records';
      this.memory.set(question, believed ? records : earlier);
      return believed ? records : earlier;
    });
    return { records, problem };
  }
}

const underway = new Map<string, Promise<string[]>>();

/**
 * The system's resolver knows the hosts file and the search domains, which Kubernetes needs. It
 * cannot be cancelled, so a name that hangs is not asked for again until it has come back.
 */
function systemLookup(name: string): Promise<string[]> {
  const addresses =
    underway.get(name) ??
    lookup(name, { all: true })
      .then((all) => all.map(({ address }) => address))
      .finally(() => underway.delete(name));
  underway.set(name, addresses);
  return addresses;
}

async function attempt<T>(ask: () => Promise<T[]>): Promise<{ records: T[]; failure?: string }> {
  try {
    const records = await within(TIMEOUT_MS, ask());
    return records ? { records } : { records: [], failure: 'ETIMEOUT' };
  } catch (error) {
    const failure = codeOf(error) ?? messageOf(error);
    return failure === 'ENODATA' || failure === 'ENOTFOUND'
      ? { records: [] }
      : { records: [], failure };
  }
}
