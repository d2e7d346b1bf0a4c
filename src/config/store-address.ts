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

const NO_QUERY = 'It takes no query; a key prefix goes in hold.prefix';
const SEVERAL = /^(rediss?)\+(sentinel|cluster):\/\/(?:([^/]*)@)?([^/@]+)(\/.*)?$/i;

export function isRedis(store: string): boolean {
  return store.startsWith('redis');
}

export function parseRedisAddress(text: string): RedisAddress {
  if (/\/\/.*[/?#].*@/.test(text))
    refuse('Percent-encode the password: / is %2F, ? is %3F and # is %23');
  return /^\w+\+/.test(text) ? parseSeveral(text) : parseSingle(text);
}

/** Read as any URL is, which allows more than our own rules for hosts do. */
function parseSingle(text: string): RedisAddress {
  const url = URL.parse(text);
  if (!url && /,[^@]*$/.test(text))
    refuse('For several hosts, use redis+sentinel:// or redis+cluster://');
  if (!url?.hostname || !/^rediss?:$/.test(url.protocol) || !/^(\/\d*)?$/.test(url.pathname))
    refuse();
  if (url.search || url.hash) refuse(NO_QUERY);
  return {
    kind: 'single',
    secure: url.protocol === 'rediss:',
    nodes: [{ host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 6379) }],
    username: decoded(url.username),
    password: decoded(url.password),
    database: Number(url.pathname.slice(1)),
  };
}

function parseSeveral(text: string): RedisAddress {
  if (/[?#]/.test(text)) refuse(NO_QUERY);
  const [, scheme = '', suffix = '', credentials = '', hosts = '', path = ''] =
    SEVERAL.exec(text) ?? refuse();
  const kind = suffix.toLowerCase() as 'sentinel' | 'cluster';
  const [, master, database] =
    kind === 'sentinel'
      ? (/^\/([^/\s]+)(?:\/(\d*))?$/.exec(path) ??
        refuse("It ends with the master's name, and then perhaps a database's number"))
      : (/^(?:\/0?)?$/.exec(path) ?? refuse('A Cluster has no databases'));
  const [username, ...password] = credentials.split(':');
  return {
    kind,
    secure: scheme.toLowerCase() === 'rediss',
    nodes: hosts.split(',').map((host, index) => {
      try {
        return parseHostPort(host.trim(), kind === 'sentinel' ? 26379 : 6379);
      } catch {
        // Not quoted, since without its @ a password is taken for a port.
        return refuse(`Its host number ${index + 1} is not HOST, HOST:PORT or [IPV6]:PORT`);
      }
    }),
    username: decoded(username),
    password: decoded(password.join(':')),
    master: decoded(master, "the master's name"),
    database: Number(database ?? 0),
  };
}

function decoded(text = '', what = 'a password'): string | undefined {
  try {
    return decodeURIComponent(text) || undefined;
  } catch {
    return refuse(`Write % in ${what} as %25`);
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
    const canonical =
      parseRedisAddress(text).kind === 'single'
        ? new URL(text).href
        : text.replace(/^[^:]*/, (scheme) => scheme.toLowerCase());
    return canonical.replace(/\/$/, '');
  },
);
