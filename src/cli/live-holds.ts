import { type Command, Option } from 'commander';
import type { Location } from '../api.js';
import { formatUrl } from '../config/addresses.js';
import { RingwayError } from '../errors.js';
import type { Key } from '../placement/key.js';
import type { Locator } from '../planning/locator.js';
import { AdminClient, type AdminOptions, type AnyStatus, inPool, viewOf } from './admin-client.js';

/** These commands have an answer without the proxy, so they do not wait long for it. */
const TIMEOUT_MS = 5000;
/** Keys may come in for as long as the caller likes, while health and modes change. */
const STATUS_LIFE_MS = 2000;
/** What one call to find holds may carry, with room for base64 and for one longest key. */
const BATCH_KEYS = 1000;
const BATCH_BYTES = 2 ** 20;
/** Escaped, a longer key would not fit in a request's head. */
const LONGEST_IN_URL = 4096;
const CALLS_AT_ONCE = 16;

export interface HoldOptions extends AdminOptions {
  hashOnly?: true;
}

export function addHoldOptions(command: Command): Command {
  return command
    .option('--admin <address>', "the admin listener to ask about holds, if not the config's")
    .addOption(
      new Option('--hash-only', 'ask no proxy about holds, and show the hash alone').conflicts(
        'admin',
      ),
    );
}

/** Undefined if the hash is all there is to show. With holds, standard error then says why. */
export async function liveHoldsFor(
  locator: Locator,
  options: HoldOptions,
): Promise<LiveHolds | undefined> {
  const { hold, admin } = locator.config;
  if (!hold || options.hashOnly) return undefined;
  const named = options.admin !== undefined;
  if (!named && !admin)
    return hashAlone('the config has no admin section. Add "admin: {}", or give --admin HOST:PORT');
  if (!named && admin?.listen.port === 0)
    return hashAlone('admin.listen has port 0. Give --admin HOST:PORT');

  const client = new AdminClient(options, { section: named ? null : admin, timeout: TIMEOUT_MS });
  let status: AnyStatus | undefined;
  try {
    status = viewOf(await client.call<AnyStatus>('GET', '/api/status'), options.pool);
  } catch (error) {
    if (!(error instanceof RingwayError)) throw error;
    return hashAlone(error.message);
  }
  if (!status) return hashAlone(`the proxy at ${client.url} has no pool ${options.pool!}`);
  const objection = objectionTo(status, locator, named);
  if (objection) return hashAlone(`the proxy at ${client.url} ${objection}`);
  if (status.holds?.store === 'redis' && status.holds.problem)
    console.error(
      "Warning: Redis is full or out of reach, so other replicas' holds may be left out.",
    );
  return new LiveHolds(client, status, options.pool);
}

/**
 * Most configs have the same admin port. The file may be an edit ahead of its proxy, so one upstream
 * in common is enough. A proxy that was named may be a replica, with addresses of its own.
 */
function objectionTo(status: AnyStatus, { config, members }: Locator, named: boolean): string {
  const { port } = config.listen;
  if (!named && port !== 0 && !status.url.endsWith(`:${port}`))
    return `serves ${status.url}, so it is not this config's. If it is, name it with --admin`;
  const urls = new Set(members.map(({ address }) => formatUrl(address)));
  const names = new Set(named ? members.map(({ name }) => name) : []);
  if (!status.upstreams.some(({ name, url }) => urls.has(url) || names.has(name)))
    return "has other upstreams, so it is not this config's";
  if (!status.holds) return 'runs without hold';
  if (status.holds.store === 'cookie') return "keeps its holds in its clients' cookies";
  return status.sessions === undefined ? 'is of a release that cannot tell its holds' : '';
}

function hashAlone(why: string, lead = 'this is'): undefined {
  console.error(`Warning: ${lead} the hash alone, and held keys may be elsewhere: ${why}`);
}

/** What a running proxy says of its holds. If it stops answering, no further key counts as held. */
export class LiveHolds {
  readonly #client: AdminClient;
  readonly #pool: string | undefined;
  #status: AnyStatus;
  #readAt = performance.now();
  #lost = false;

  constructor(client: AdminClient, status: AnyStatus, pool: string | undefined) {
    this.#client = client;
    this.#pool = pool;
    this.#status = status;
  }

  get status(): AnyStatus {
    return this.#status;
  }

  /** The upstream that each key is held on. */
  async holders(keys: readonly Key[]): Promise<(string | null)[]> {
    const holders: (string | null)[] = [];
    for (const batch of batchesOf(keys)) {
      const answer = await this.#ask<{ held: (string | null)[] }>('POST', '/api/holds/find', {
        keys: batch.map((key) => Buffer.from(key, 'latin1').toString('base64')),
      });
      holders.push(...(answer?.held ?? batch.map(() => null)));
    }
    return holders;
  }

  /** Where each held key would go now, which is not to its holder if that is out. */
  async servers(keys: readonly Key[]): Promise<(string | null)[]> {
    const servers = await this.holders(keys);
    if (performance.now() - this.#readAt > STATUS_LIFE_MS) {
      const fresh = await this.#ask<AnyStatus>('GET', '/api/status');
      this.#status = (fresh && viewOf(fresh, this.#pool)) ?? this.#status;
      this.#readAt = performance.now();
    }
    const sound = new Set(
      this.#status.upstreams
        .filter(({ health, mode }) => health === 'up' && mode !== 'disabled')
        .map(({ name }) => name),
    );
    // Only the proxy knows how an upstream failed, and how much of its grace is left.
    const doubtful = [...servers.keys()].filter((index) => {
      const holder = servers[index];
      return holder && !sound.has(holder) && keys[index]!.length <= LONGEST_IN_URL;
    });
    while (doubtful.length > 0) {
      await Promise.all(
        doubtful.splice(0, CALLS_AT_ONCE).map(async (index) => {
          const escaped = Buffer.from(keys[index]!, 'latin1').toString('hex').replace(/../g, '%$&');
          const found = await this.#ask<Location>('GET', `/api/locate?key=${escaped}`);
          servers[index] = found?.upstream ?? servers[index]!;
        }),
      );
    }
    return servers;
  }

  async #ask<T>(method: string, path: string, body?: object): Promise<T | undefined> {
    if (this.#lost) return undefined;
    return this.#client.call<T>(method, inPool(path, this.#pool), body).catch((error: unknown) => {
      if (!(error instanceof RingwayError)) throw error;
      if (!this.#lost) hashAlone(error.message, 'the remaining keys go by');
      this.#lost = true;
      return undefined;
    });
  }
}

function* batchesOf(keys: readonly Key[]): Generator<Key[]> {
  let batch: Key[] = [];
  let bytes = 0;
  for (const key of keys) {
    bytes += key.length;
    if (batch.push(key) < BATCH_KEYS && bytes < BATCH_BYTES) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}
