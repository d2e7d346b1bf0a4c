import { isIP, isIPv4, isIPv6, SocketAddress } from 'node:net';
import { resolve } from 'node:path';
import { advise, refuse, scalar } from './format.js';
import { inline } from './suggest.js';

export interface HostPort {
  readonly host: string;
  readonly port: number;
}

/** Where an upstream is. A Unix socket has a `path`, and "localhost" for a host. */
export interface Address extends HostPort {
  readonly secure: boolean;
  readonly path?: string;
  /** The name that `host` was discovered by. It is what a certificate and a Host field say. */
  readonly hostname?: string;
}

const HOST_NAME = /^(?=.{1,253}$)\w[\w-]*(\.\w[\w-]*)*\.?$/;

function parseHost(text: string): string {
  if (text.includes(':') && isIPv6(text) && !text.includes('%')) {
    return new SocketAddress({ address: text, family: 'ipv6' }).address;
  }
  // Resolvers read 127.1 or 8080 as addresses, which is never what was meant.
  const valid = isIPv4(text) || (HOST_NAME.test(text) && !/^[\d.]+$/.test(text));
  return valid ? text.toLowerCase() : refuse(`"${text}" is neither a host name nor an IP address`);
}

export function parseHostPort(text: string, defaultPort?: number, lowestPort = 1): HostPort {
  const parts = /^(?:\[(.+)\]|([^:[\]]+))(?::([^:]*))?$/.exec(text);
  if (!parts) refuse(text.includes('::') ? 'An IPv6 address goes in brackets' : undefined);
  const [, bracketed, bare, port] = parts;
  const host = parseHost(bracketed ?? bare!);
  if (port === undefined) return { host, port: defaultPort ?? refuse('It has no port') };
  const valid = /^\d{1,5}$/.test(port) && Number(port) >= lowestPort && Number(port) <= 65535;
  return valid ? { host, port: Number(port) } : refuse(`"${port}" is not a port from 1 to 65535`);
}

export function formatHostPort({ host, port }: HostPort): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function formatUrl(address: Address): string {
  if (address.path !== undefined) return `unix:${address.path}`;
  return `${address.secure ? 'https' : 'http'}://${formatHostPort(address)}`;
}

/** The Host field of a request that is addressed to the upstream itself. */
export function authorityOf(address: Address): string {
  const authority = formatHostPort({ host: address.hostname ?? address.host, port: address.port });
  return address.port === (address.secure ? 443 : 80) ? authority.replace(/:\d+$/, '') : authority;
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'));
}

/** Whether a connection to `address` would arrive at a listener of this machine's that is bound to `bound`. */
export function reaches(address: HostPort, bound: HostPort): boolean {
  const loopback = ['127.0.0.1', 'localhost', '0.0.0.0'];
  const anywhere = { '0.0.0.0': loopback, '::': [...loopback, '::1'] }[bound.host];
  const hosts = anywhere ?? (loopback.includes(bound.host) ? loopback : []);
  return address.port === bound.port && [bound.host, ...hosts].includes(address.host);
}

export const listenAddress = scalar<HostPort, string | number>(
  {
    allowed: 'a port from 0 to 65535, or host:port such as 0.0.0.0:8080 or "[::]:8080"',
    json: { type: ['string', 'integer'] },
    print: formatHostPort,
  },
  (text) => {
    const [, inUrl, beforeWords] = /^https?:\/\/([^@/]+:\d+)\/?$|^(\S*\d)\s+[a-z]/.exec(text) ?? [];
    // Elsewhere a bare port is on every interface.
    const bare = inUrl ?? beforeWords?.replace(/^(\*?:)?(?=\d+$)/, '0.0.0.0:');
    if (bare !== undefined) advise(`Write ${inline(bare)} alone; HTTPS is set under tls`);
    if (/^\d[^.:]*$/.test(text)) return parseHostPort(`127.0.0.1:${text}`, undefined, 0);
    return parseHostPort(text.replace(/^\*?:(?=\d+$)/, '0.0.0.0:'), undefined, 0);
  },
);

/** An address, and the part of its URL that names an upstream which has no other name. */
export interface WrittenAddress extends Address {
  readonly written: string;
}

const SOCKET_FILE = /^(\.{0,2}\/.+\.sock(?:et)?)$/;

export const upstreamUrl = scalar<WrittenAddress, string>(
  {
    allowed: 'http://host:port, https://host:port, host:port or unix:/path',
    json: { type: 'string' },
    print: formatUrl,
  },
  (text, site) => {
    const socket = (/^unix:(?:\/\/)?(?!\d+$)(.+)$/i.exec(text) ?? SOCKET_FILE.exec(text))?.[1];
    if (socket !== undefined) {
      const path = resolve(site.folder, socket);
      if (Buffer.byteLength(path) > 107) refuse("A socket's full path can be at most 107 bytes");
      return { secure: false, host: 'localhost', port: 80, path, written: `unix:${socket}` };
    }
    if (/^:?\d{1,5}$/.test(text)) advise(`Write 127.0.0.1:${text.replace(':', '')}`);
    const path = /^(?:unix[/@])?(\/[^/].*)$/.exec(text)?.[1];
    if (path !== undefined) advise(`For a socket, write unix:${path}`);
    const [, scheme, written = '', rest] = /^(?:(\w+):\/\/)?([^/?#]*)(.*)$/s.exec(text)!;
    if (scheme !== undefined && !/^https?$/i.test(scheme)) refuse();
    if (text.includes('@')) refuse('An upstream URL takes no user or password');
    if (rest !== '' && rest !== '/') {
      refuse('An upstream URL takes no path or query: requests keep their own');
    }
    const secure = scheme?.toLowerCase() === 'https';
    return { secure, ...parseHostPort(written, secure ? 443 : 80), written };
  },
);

export const dnsServer = scalar<HostPort, string>(
  {
    allowed: 'an IP address, with a port if it is not 53',
    json: { type: 'string' },
    print: formatHostPort,
  },
  (text) => {
    const server = parseHostPort(isIPv6(text) ? `[${text}]` : text, 53);
    return isIP(server.host) ? server : refuse();
  },
);

export const collectorUrl = scalar<string>(
  {
    allowed: 'an http:// or https:// URL, such as http://127.0.0.1:4318',
    json: { type: 'string' },
  },
  (text) => {
    const url = URL.parse(text);
    if (!url || !/^https?:$/.test(url.protocol) || url.search || url.hash) refuse();
    if (url.username || url.password) refuse('Credentials go in OTEL_EXPORTER_OTLP_HEADERS');
    if (/\/v1\/(traces|metrics)\/?$/.test(url.pathname))
      refuse('Leave out /v1/traces and /v1/metrics, which are added');
    return url.href.replace(/\/$/, '');
  },
);

export interface Subnet {
  readonly address: string;
  readonly prefix: number;
}

export const subnet = scalar<Subnet, string>(
  {
    allowed: 'an IP address, or a range such as 10.0.0.0/8',
    json: { type: 'string' },
    print: ({ address, prefix }) => `${address}/${prefix}`,
  },
  (text) => {
    const [, address = '', length] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? refuse();
    const bits = isIP(address) === 0 ? refuse() : isIPv6(address) ? 128 : 32;
    const prefix = Number(length ?? bits);
    return prefix <= bits ? { address: parseHost(address), prefix } : refuse();
  },
);
