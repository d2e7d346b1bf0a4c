import { Resolver } from 'node:dns/promises';
import { formatHostPort, type HostPort } from '../config/addresses.js';
import { codeOf, messageOf } from '../errors.js';
import { fairTimeout, within } from '../system/timer.js';

const TIMEOUT_MS = 2500;
const RESEND_MS = 700;
/** However many servers are silent, the last is asked by then. */
const ALL_ASKED_MS = 1500;

/** No records and no failure is a server's word that there are none. */
export interface Answer<T> {
  readonly records: readonly T[];
  readonly failure?: string;
}

/**
 * The servers of `dns.servers`, asked in order, or with none the system's. Each has a resolver of
 * its own, since one that has several takes SERVFAIL or REFUSED from the first as the answer.
 */
export class NameServers {
  readonly #resolvers: readonly Resolver[];
  /** Those that gave no answer last time. They are still asked, but not waited for. */
  readonly #silent = new Set<Resolver>();
  readonly #patience: number;

  constructor(servers: readonly HostPort[]) {
    const create = (server?: HostPort): Resolver => {
      const resolver = new Resolver({ timeout: RESEND_MS, tries: 2 });
      if (server) resolver.setServers([formatHostPort(server)]);
      return resolver;
    };
    this.#resolvers = servers.length === 0 ? [create()] : servers.map(create);
    this.#patience = ALL_ASKED_MS / this.#resolvers.length;
  }

  /** Turns to the next server when one fails, or is silent for `patience` milliseconds. */
  ask<T>(query: (resolver: Resolver) => Promise<T[]>, patience = Infinity): Promise<Answer<T>> {
    return new Promise((resolve) => {
      const asked: Promise<Answer<T>>[] = [];
      let failures = 0;
      let settled = false;
      const askFrom = async (index: number): Promise<void> => {
        const resolver = this.#resolvers[index];
        if (!resolver || settled) return;
        let passedOn = false;
        const passOn = (): void => {
          if (!passedOn) void askFrom(index + 1);
          passedOn = true;
        };
        const wait = this.#silent.has(resolver) ? 0 : Math.min(patience, this.#patience);
        const cancel = fairTimeout(wait, () => {
          this.#silent.add(resolver);
          passOn();
        });
        const answer = await (asked[index] = answerOf(query(resolver)));
        cancel();
        if (answer.failure !== 'ETIMEOUT') this.#silent.delete(resolver);
        if (answer.failure !== undefined && ++failures < this.#resolvers.length) return passOn();
        settled = true;
        // An earlier server that is only slow may know a private name that this one does not.
        if (answer.records.length === 0)
          await within(RESEND_MS, Promise.all(asked.slice(0, index)));
        resolve(answer);
      };
      void askFrom(0);
    });
  }

  cancel(): void {
    for (const resolver of this.#resolvers) resolver.cancel();
  }
}

/** Never rejects, and never waits long. */
export async function answerOf<T>(asked: Promise<T[]>): Promise<Answer<T>> {
  try {
    const records = await within(TIMEOUT_MS, asked);
    return records ? { records } : { records: [], failure: 'ETIMEOUT' };
  } catch (error) {
    const failure = codeOf(error) ?? messageOf(error);
    return failure === 'ENODATA' || failure === 'ENOTFOUND'
      ? { records: [] }
      : { records: [], failure };
  }
}
