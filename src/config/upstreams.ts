import { upstreamUrl } from './addresses.js';
import { isRecord } from './document.js';
import { at, format, nullable, refuse, type Site } from './format.js';
import { boolean, choice, decimal, matching } from './scalars.js';
import {
  optional,
  printSection,
  type Resolved,
  resolveSection,
  sectionJsonSchema,
  setting,
  type Written,
} from './section.js';
import { checkKeyPair, clientTls } from './tls.js';

export const MODES = ['active', 'draining', 'disabled'] as const;
export type Mode = (typeof MODES)[number];

export const upstreamSchema = {
  name: setting(
    nullable(matching(/^\P{Cc}{1,255}$/u, 'up to 255 characters on one line')),
    null,
    'What its keys follow, wherever it moves. Without one, its name is host:port as written.',
  ),
  url: setting(upstreamUrl, null, 'Where it listens.'),
  weight: setting(decimal(0.001, 1000), 1, 'Its share of the keys, relative to the others.'),
  mode: setting(
    choice(...MODES),
    'active',
    'Draining keeps its held keys and open connections, and takes no other key. Disabled takes nothing, and its tunnels are closed.',
  ),
  backup: setting(boolean, false, 'True uses it only while no other upstream is eligible.'),
  tls: optional(clientTls),
};

export type UpstreamEntry = Resolved<typeof upstreamSchema>;

export function nameOf(entry: UpstreamEntry): string {
  return entry.name ?? entry.url.written;
}

export const upstreamEntry = format<UpstreamEntry, string | Written<typeof upstreamSchema>>(
  {
    allowed: `a URL (${upstreamUrl.allowed}), or a map of ${Object.keys(upstreamSchema).join(', ')}`,
    json: { anyOf: [upstreamUrl.json, { ...sectionJsonSchema(upstreamSchema), type: 'object' }] },
    print: (entry) => printSection(upstreamSchema, { ...entry, name: nameOf(entry) }),
  },
  (found, site) => {
    if (typeof found === 'string') {
      return { ...plainEntry(site), url: upstreamUrl(found, site) };
    }
    if (!isRecord(found)) refuse();
    const entry = resolveSection(upstreamSchema, found, site);
    if (entry.tls) checkKeyPair(entry.tls, at(site, 'tls'));
    return entry;
  },
);

let defaults: UpstreamEntry | undefined;

/** Every default of an entry, worked out once since a list may have thousands. */
function plainEntry(site: Site): UpstreamEntry {
  return (defaults ??= resolveSection(upstreamSchema, { url: 'localhost' }, site));
}
