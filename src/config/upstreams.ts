import { isIP } from 'node:net';
import { MAX_MEMBERS } from '../placement/algorithms.js';
import { formatHostPort, formatUrl, upstreamUrl, type WrittenAddress } from './addresses.js';
import { isRecord } from './document.js';
import { at, format, type Format, list, nullable, print, refuse, scalar } from './format.js';
import { resolveSection } from './resolve.js';
import { boolean, choice, decimal, integer, matching } from './scalars.js';
import {
  optional,
  printSection,
  type Resolved,
  sectionJsonSchema,
  setting,
  type Written,
} from './section.js';
import { explainStray } from './stray-settings.js';
import { checkKeyPair, clientTls } from './tls.js';
import {
  fromLine,
  fromNames,
  HOST_AND_PORT,
  joinHostAndPort,
  refuseNamedItem,
} from './upstream-habits.js';

export const MODES = ['active', 'draining', 'disabled'] as const;
export type Mode = (typeof MODES)[number];

const dnsName = scalar<WrittenAddress, string>(
  { allowed: 'name:port, or https://name:port', json: { type: 'string' }, print: formatUrl },
  (text, site) => {
    const address = upstreamUrl(text, site);
    return address.path === undefined && !isIP(address.host)
      ? address
      : refuse('For an address, use url');
  },
);

const srvName = scalar<{ readonly name: string; readonly secure: boolean }, string>(
  {
    allowed: 'a name such as _http._tcp.app.internal, or https:// and one',
    json: { type: 'string' },
    print: ({ name, secure }) => `${secure ? 'https' : 'http'}://${name}`,
  },
  (text) => {
    const [, scheme, name = ''] =
      /^(?:(https?):\/\/)?((?:[\w-]+\.)*[\w-]+\.?)$/.exec(text.toLowerCase()) ?? refuse();
    return { name, secure: scheme ? scheme === 'https' : name.startsWith('_https.') };
  },
);

export const upstreamSchema = {
  name: setting(
    // A URL cannot name "." or "..", so the admin API could not.
    nullable(matching(/^(?!\.\.?$)\P{Cc}{1,255}$/u, 'up to 255 characters on one line')),
    null,
    'What its keys follow, wherever it moves. Without one, its name is host:port as written.',
  ),
  url: setting(
    nullable(upstreamUrl),
    null,
    'Where it listens. An item has one of url, dns and srv.',
  ),
  dns: setting(nullable(dnsName), null, 'A name, each of whose A and AAAA answers is an upstream.'),
  srv: setting(nullable(srvName), null, 'A name, each of whose SRV targets is an upstream.'),
  weight: setting(decimal(0.001, 1000), 1, 'Its share of the keys, relative to the others.'),
  mode: setting(
    choice(...MODES),
    'active',
    'Draining keeps its held keys and open connections, and takes no other key. Disabled takes nothing, and its tunnels are closed.',
  ),
  backup: setting(boolean, false, 'True uses it only while no other upstream is eligible.'),
  maxRequests: setting(
    nullable(integer(1, 10_000_000)),
    null,
    'The most requests that it is given at once. Any more wait for it, in turn.',
  ),
  protocol: setting(
    choice('http1', 'h2'),
    'http1',
    'What it is spoken to in. gRPC needs h2, which is HTTP/2: by ALPN for https, and otherwise in clear text.',
  ),
  proxyProtocol: setting(
    nullable(choice('v1', 'v2')),
    null,
    "Begins each connection with the client's address, in this version of the PROXY protocol.",
  ),
  tls: optional(clientTls),
};

export type UpstreamEntry = Resolved<typeof upstreamSchema>;

/** The upstream's name, or for an entry that stands for several, what it looks up. */
export function nameOf({ name, url, dns, srv }: UpstreamEntry): string {
  if (dns) return `dns ${formatHostPort(dns)}`;
  return srv ? `srv ${srv.name}` : (name ?? url!.written);
}

type WrittenEntry = string | Written<typeof upstreamSchema>;

const entryJson = sectionJsonSchema(upstreamSchema, HOST_AND_PORT);

const upstreamEntry = format<UpstreamEntry, WrittenEntry>(
  {
    allowed: `a URL (${upstreamUrl.allowed}), or a map such as { name: app-1, url: 127.0.0.1:3001 }`,
    json: { anyOf: [upstreamUrl.json, { ...entryJson, type: 'object' }] },
    print: (entry) => printSection(upstreamSchema, { ...entry, name: entry.url && nameOf(entry) }),
  },
  (found, site) => {
    if (typeof found === 'string' || typeof found === 'number') {
      const { url, ...options } = fromLine(String(found));
      return { ...resolveSection(upstreamSchema, options, site), url: upstreamUrl(url, site) };
    }
    if (!isRecord(found)) refuse();
    refuseNamedItem(
      found,
      (name) =>
        name in upstreamSchema ||
        explainStray({ name, value: null, within: '', root: upstreamSchema, site }).meant === 'url',
    );
    const entry = resolveSection(upstreamSchema, joinHostAndPort(found), site);
    if (entry.tls) checkKeyPair(entry.tls, at(site, 'tls'));
    const places = [entry.url, entry.dns, entry.srv].filter((place) => place !== null);
    if (places.length !== 1) refuse('It needs exactly one of url, dns and srv');
    if (entry.name !== null && entry.url === null) {
      site.report.add(
        at(site, 'name').path,
        'cannot be set: each answer is named by its host and port',
      );
    }
    return entry;
  },
);

const items = list(upstreamEntry, { min: 1, max: MAX_MEMBERS });
const ENTRY_FIELDS = [...Object.keys(upstreamSchema), ...Object.keys(HOST_AND_PORT)];

/** A list, or a map of names to upstreams. A map with any field of an upstream is one upstream. */
export const upstreamList: Format<
  readonly UpstreamEntry[],
  WrittenEntry | readonly WrittenEntry[]
> = format(
  {
    allowed: items.allowed,
    json: {
      anyOf: [
        items.json,
        {
          type: 'object',
          minProperties: 1,
          propertyNames: { not: { enum: ENTRY_FIELDS } },
          additionalProperties: upstreamEntry.json,
        },
      ],
    },
    print: (entries: readonly UpstreamEntry[]) => print(items, entries),
  },
  (found, site) => {
    if (!isRecord(found) || ENTRY_FIELDS.some((field) => field in found)) return items(found, site);
    const { lines } = site.report;
    for (const [index, name] of Object.keys(found).entries()) {
      const line = lines.get(at(site, name).path);
      if (line !== undefined) lines.set(at(site, index).path, line);
    }
    return items(fromNames(found), site);
  },
);
