import type { LookupAddress, LookupOptions } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { isIP, type LookupFunction } from 'node:net';
import type { HostPort } from '../config/addresses.js';
import { within } from '../system/timer.js';
import { type Answer, NameServers } from './name-servers.js';

/** RFC 8305 §3: how long one family of addresses waits for the other. */
const OTHER_FAMILY_MS = 50;
const MAX_SHARED = 64;

const shared = new Map<string, NameServers>();

/** A resolver is costly, and a pool may have thousands of hosts that ask the same servers. */
function nameServersFor(servers: readonly HostPort[]): NameServers {
  const id = JSON.stringify(servers);
  if (!shared.has(id)) {
    if (shared.size === MAX_SHARED) shared.clear();
    shared.set(id, new NameServers(servers));
  }
  return shared.get(id)!;
}

/** Finds one host for each new connection: in `dns.servers`, and else by the system's resolver. */
export class HostLookup {
  readonly #host: string;
  readonly #servers: NameServers;
  /** What the servers last said. A failure leaves it as it was. */
  #known: readonly string[] = [];
  #asking: Promise<true> | undefined;
  /** The servers have kept a connection waiting in vain, and have not answered since. */
  #late = false;

  constructor(host: string, servers: readonly HostPort[]) {
    this.#host = host;
    this.#servers = nameServersFor(servers);
  }

  /** For `net.connect`. It leaves most of the timeout to the system's resolver and the connect. */
  forTimeout(timeout: number): LookupFunction {
    return (_, options, done) => {
      this.#find(timeout / 3, options).then(
        (all) => (options.all ? done(null, all) : done(null, all[0]!.address, all[0]!.family)),
        (error: unknown) => done(error as NodeJS.ErrnoException, []),
      );
    };
  }

  async #find(wait: number, options: LookupOptions): Promise<LookupAddress[]> {
    const asked = (this.#asking ??= this.#ask(wait / 2).finally(() => (this.#asking = undefined)));
    if (!this.#late && !(await within(wait, asked))) this.#late = true;
    if (!this.#knowsAny()) {
      try {
        return await lookup(this.#host, { ...options, all: true });
      } catch (error) {
        // Slow servers may be the only ones that know the name.
        await within(wait, asked);
        if (!this.#knowsAny()) throw error;
      }
    }
    return this.#known.map((address) => ({ address, family: isIP(address) }));
  }

  #knowsAny(): boolean {
    return this.#known.length > 0;
  }

  async #ask(patience: number): Promise<true> {
    const families = [
      this.#servers.ask((resolver) => resolver.resolve4(this.#host), patience),
      this.#servers.ask((resolver) => resolver.resolve6(this.#host), patience),
    ];
    const { records } = await Promise.race(families);
    const answers: (Answer<string> | undefined)[] = await Promise.all(
      records.length === 0 ? families : families.map((family) => within(OTHER_FAMILY_MS, family)),
    );
    const addresses = answers.flatMap((answer) => answer?.records ?? []);
    if (addresses.length > 0 || answers.every((answer) => answer?.failure === undefined)) {
      this.#known = addresses;
      this.#late = false;
    }
    return true;
  }
}
