import type { SrvRecord } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { isIPv4 } from 'node:net';
import type { HostPort } from '../config/addresses.js';
import { type Answer, answerOf, NameServers } from '../upstream/name-servers.js';

/** What a name stands for. With a problem, some or all of that is from an earlier lookup. */
export interface Found<T> {
  readonly records: readonly T[];
  readonly problem?: string;
  /** False if all of it is. */
  readonly fresh: boolean;
}

/** An SRV record, and the address of its target if that has one. */
export interface Target extends SrvRecord {
  readonly host: string | undefined;
}

/** The last good answer to each question. */
export type Memory = Map<string, readonly unknown[]>;

/** One round of lookups. A failed or empty answer is replaced by the one from the round before. */
export class Lookups {
  /** For the next round. It holds only what this one asked, so it cannot grow. */
  readonly memory: Memory = new Map();
  readonly #earlier: Memory;
  readonly #servers: NameServers;
  readonly #ownServers: boolean;

  constructor(servers: readonly HostPort[], earlier: Memory) {
    this.#earlier = earlier;
    this.#ownServers = servers.length > 0;
    this.#servers = new NameServers(servers);
  }

  async targets(service: string): Promise<Found<Target>> {
    const services = await this.#settle({
      [`SRV ${service}`]: this.#servers.ask((resolver) => resolver.resolveSrv(service)),
    });
    // RFC 2782: a target of "." is an answer, and says that there is no such service.
    const named = services.records.filter(({ name }) => name !== '' && name !== '.');
    if (named.length === 0 && services.records.length > 0) {
      const problem = services.problem ?? 'its SRV record says: no such service';
      return { records: [], problem, fresh: services.fresh };
    }

    const question = `targets ${service}`;
    const earlier = (this.#earlier.get(question) ?? []) as readonly Target[];
    const hosts = new Map(earlier.map(({ name, host }) => [name, host]));
    const problems: string[] = [];
    const found = await Promise.all(
      named
        .filter(({ port }) => port > 0)
        .map(async (record) => {
          const name = record.name.toLowerCase();
          const { records, problem } = await this.addresses(name);
          if (problem !== undefined) problems.push(`${name}: ${problem}`);
          const addresses = records.toSorted();
          return {
            ...record,
            name,
            host: addresses.find(isIPv4) ?? addresses[0] ?? hosts.get(name),
          };
        }),
    );
    // Targets that are all new have no earlier addresses to fall back on.
    const usable = found.some(({ host }) => host !== undefined);
    const records = usable ? found : earlier;
    this.memory.set(question, records);
    // Sorted, so that the same trouble is not reported anew whenever answers change their order.
    const problem = services.problem ?? problems.sort()[0];
    const fresh = usable && services.fresh;
    return { records, problem: usable ? problem : (problem ?? 'no records'), fresh };
  }

  addresses(name: string): Promise<Found<string>> {
    if (this.#ownServers) {
      return this.#settle({
        [`A ${name}`]: this.#servers.ask((resolver) => resolver.resolve4(name)),
        [`AAAA ${name}`]: this.#servers.ask((resolver) => resolver.resolve6(name)),
      });
    }
    return this.#settle({ [`addresses ${name}`]: answerOf(systemLookup(name)) });
  }

  cancel(): void {
    this.#servers.cancel();
  }

  /** One family of addresses may be empty while the other is not, and may fail while it does not. */
  async #settle<T>(questions: Record<string, Promise<Answer<T>>>): Promise<Found<T>> {
    const answers = await Promise.all(Object.values(questions));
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
    return { records, problem, fresh: anyRecords };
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
