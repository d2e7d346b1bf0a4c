import { type HostPort, parseHostPort } from './addresses.js';
import { maskCredentials, refuse, scalar } from './format.js';

/** Where a Redis is, and how it is arranged. */
export interface RedisAddress {
  readonly kind: 'single' | 'sentinel' | 'cluster';
  readonly secure: boolean;
  /** The server itself, the Sentinels, or some of the Cluster's nodes. */
  readonly nodes: readonly HostPort[];
  readonly username?: string;
  readonly password?: string;
  /** The name that the Sentinels know the master by. */
  readonly master?: string;
  readonly database: number;
}

/** The most holds that one process keeps, as its store or as its cache of Redis. */
export const MAX_LOCAL_KEYS = 10_000_000;

const FORM = /^(rediss?)(?:\+(sentinel|cluster))?:\/\/(?:([^/?#]*)@)?([^/?#@]+)((?:\/[^/?#]*)*)$/i;
const PATHS = {
  single: /^()(?:\/(\d*))?$/,
  sentinel: /^\/([^/]+)(?:\/(\d*))?$/,
  cluster: /^()(?:\/(0?))?$/,
};

export function isRedis(store: string): boolean {
  return store.startsWith('redis');
}

export function parseRedisAddress(text: string): RedisAddress {
  if (/\/\/.*[/?#].*@/.test(text))
    refuse('Percent-encode the password: / is %2F, ? is %3F and # is %23');
  if (/[?#]/.test(text)) refuse('It takes no query; a key prefix goes in hold.prefix');
  const [, scheme = '', suffix = 'single', credentials = '', hosts = '', path = ''] =
    FORM.exec(text) ?? refuse();
  const kind = suffix.toLowerCase() as RedisAddress['kind'];
  const hint = {
    single: undefined,
    sentinel: "It ends with the master's name",
    cluster: 'A Cluster has no databases',
  };
  const [, master, database] = PATHS[kind].exec(path) ?? refuse(hint[kind]);
  const nodes = hosts
    .split(',')
    .map((host) => parseHostPort(host, kind === 'sentinel' ? 26379 : 6379));
  if (kind === 'single' && nodes.length > 1)
    refuse('For several hosts, use redis+sentinel:// or redis+cluster://');
  const [username, ...password] = credentials.split(':');
  return {
    kind,
    secure: scheme.length > 'redis'.length,
    nodes,
    username: decoded(username),
    password: decoded(password.join(':')),
    master: decoded(master),
    database: Number(database ?? 0),
  };
}

function decoded(text = ''): string | undefined {
  try {
    return decodeURIComponent(text) || undefined;
  } catch {
    return refuse('Write % in a password as %25');
  }
}

export const holdStore = scalar<string>(
  {
    allowed:
      'memory, cookie, redis://[[USER]:PASSWORD@]HOST[:PORT][/DB], redis+sentinel://HOST:PORT,HOST:PORT/MASTER[/DB] or redis+cluster://HOST:PORT,HOST:PORT; rediss for TLS',
    json: { type: 'string' },
    print: maskCredentials,
  },
  (text) => {
    if (/^(memory|cookie)$/i.test(text)) return text.toLowerCase();
    const canonical = text
      .replace(/^[^:]*/, (scheme) => scheme.toLowerCase())
      .replace(/:(?=\/\d*$|$)/, '');
    parseRedisAddress(canonical);
    return canonical.replace(/\/$/, '');
  },
);
