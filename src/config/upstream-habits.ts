// Upstreams as other proxies have them written. What has one meaning is read, and the rest translated.
import { isIPv6 } from 'node:net';
import { isRecord } from './document.js';
import { advise, type JsonSchema } from './format.js';
import { inline } from './suggest.js';

type Entry = Record<string, unknown>;

const OPTION = /\s(?:weight=(\S+)|backup)$/;
const ADDRESS = /^(https?:\/\/|unix:)|:\d+$|\.sock(et)?$/;
const DIRECTIVE = /^\s*(server|reverse_proxy|proxy_pass|to)\s/;

export const HOST_AND_PORT: JsonSchema = {
  host: { type: 'string', description: 'With port, another way to write url.' },
  port: { type: ['integer', 'string'], description: 'With host, another way to write url.' },
};

/** Reads `ADDRESS weight=2 backup`, whose options are nginx's. */
export function fromLine(line: string): Entry & { url: string } {
  // All that follows unix: is the socket's path, and so the name that places its keys.
  if (/^\s*unix:/i.test(line)) return { url: line };
  const options: Entry = {};
  let url = line.replace(/;\s*$/, '').trim();
  for (let option; (option = OPTION.exec(url)); url = url.slice(0, option.index).trimEnd())
    Object.assign(options, option[1] === undefined ? { backup: true } : { weight: option[1] });
  if (/\s/.test(url)) advise(translateLine(line));
  return { url, ...options };
}

/** A whole `server` line of nginx or HAProxy has options that only its writer can judge. */
export function translateLine(line: string): string | undefined {
  if (line.includes('@')) return undefined;
  const words = line
    .replace(DIRECTIVE, '')
    .split(/[\s=,;]+/)
    .filter(Boolean);
  const addresses = words.filter((word) => ADDRESS.test(word));
  if (addresses.length > 1)
    return `Each upstream is an item of its own. Write ${inline(addresses)}`;
  const address = addresses[0] ?? words.find((word) => /^[a-z][\w-]*\./i.test(word));
  if (address === undefined) return undefined;
  const has = (...names: string[]): true | undefined =>
    words.some((word) => names.includes(word)) || undefined;
  const after = (...names: string[]): string | undefined =>
    words.find((_, index) => names.includes(words[index - 1] ?? ''));
  return `Write ${inline({
    name: words[words.indexOf(address) - 1],
    url: has('ssl') ? `https://${address}` : address,
    weight: after('weight'),
    maxRequests: after('maxconn', 'max_conns'),
    backup: has('backup'),
    mode: has('down', 'disabled') && 'disabled',
    protocol: has('h2') && 'h2',
    proxyProtocol: has('send-proxy-v2') ? 'v2' : has('send-proxy') && 'v1',
  })}`;
}

export function joinHostAndPort(entry: Entry): Entry {
  const { host, port, ...rest } = entry;
  const isPort = typeof port === 'string' || typeof port === 'number';
  if (typeof host !== 'string' || !isPort || 'url' in entry) return entry;
  return { ...rest, url: `${isIPv6(host) ? `[${host}]` : host}:${port}` };
}

/** `- web: a:1` is not read as a name, since a mistyped `url` would look the same. */
export function refuseNamedItem(entry: Entry, isMeantAsSetting: (name: string) => boolean): void {
  const [[name, url] = [], other] = Object.entries(entry);
  if (other || typeof url !== 'string' || !ADDRESS.test(url) || url.includes('@')) return;
  if (!isMeantAsSetting(name!)) advise(`Write ${inline({ name, url })}`);
}

/** Turns a map of names to upstreams into their list. */
export function fromNames(named: Entry): unknown[] {
  return Object.entries(named).map(([name, value]) => {
    if (Array.isArray(value))
      advise(`List the servers right under upstreams. For several groups, use pools`);
    // An object puts such names in order of size, and under `jump` the order places keys.
    if (/^\d+$/.test(name))
      advise(`Names that are numbers need a list, as in - { name: ${name}, url: HOST:PORT }`);
    if (isRecord(value)) return { name, ...value };
    // A bare host would let a setting that is indented too far pass for a server.
    if (typeof value !== 'string' || !value.split(/[\s;]/).some((word) => ADDRESS.test(word)))
      advise(
        `"${name}" is taken for a server's name, and so needs a URL or host:port. If it is a setting, move it out`,
      );
    return { name, ...fromLine(value) };
  });
}
