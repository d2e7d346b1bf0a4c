import { isRecord } from './document.js';
import { at, type Format, format, refuse, type Site } from './format.js';
import { layRules } from './header-rules.js';
import { matchSchema } from './match.js';
import { poolLimits, poolSettings, poolTimeouts } from './pool-settings.js';
import { resolveSection } from './resolve.js';
import { boolean } from './scalars.js';
import {
  printSection,
  type Resolved,
  sectionJsonSchema,
  setting,
  type Written,
} from './section.js';

/** The pool of the top level's `upstreams`. */
export const DEFAULT_POOL = 'default';
const MAX_POOLS = 1000;
/** It names a folder, on disks that may know no case, and is part of a cookie's name. */
const NAME = /^[a-z\d][a-z\d_-]{0,62}$/;

export const routeSettings = {
  match: matchSchema,
  stripPrefix: setting(
    boolean,
    false,
    'True takes the matched path off what upstreams get, and tells it in X-Forwarded-Prefix.',
  ),
};

const inheritable = { ...poolSettings, timeouts: poolTimeouts, limits: poolLimits };
const poolSchema = { ...routeSettings, ...inheritable };

type Inherited = Resolved<typeof inheritable>;
export type PoolEntry = Resolved<typeof poolSchema> & { readonly name: string };

/** A map in the file, and here a list in the order of the names. */
export function pools(
  inherited?: Inherited,
): Format<readonly PoolEntry[], Readonly<Record<string, Written<typeof poolSchema>>> | null> {
  return format(
    {
      allowed: 'a map of names to pools, or null',
      json: {
        type: ['object', 'null'],
        propertyNames: { pattern: NAME.source },
        additionalProperties: sectionJsonSchema(poolSchema),
      },
      print: (entries: readonly PoolEntry[]) =>
        Object.fromEntries(entries.map((entry) => [entry.name, printSection(poolSchema, entry)])),
    },
    (found, site) => {
      if (found === null || found === undefined) return [];
      if (!isRecord(found)) refuse();
      const names = Object.keys(found).sort();
      if (names.length > MAX_POOLS) refuse(`It has ${names.length}, and the limit is ${MAX_POOLS}`);
      return names.map((name) => readPool(name, found[name], at(site, name), inherited));
    },
  );
}

function readPool(name: string, found: unknown, site: Site, top: Inherited | undefined): PoolEntry {
  if (name === DEFAULT_POOL)
    site.report.add(site.path, "is the name of the top level's pool; put its upstreams there");
  if (!NAME.test(name))
    site.report.add(site.path, "is no pool's name; allowed: up to 63 of a-z, 0-9, - and _");
  const inherited = top && { ...top, upstreams: undefined, headers: undefined };
  const entry = resolveSection(poolSchema, found, site, undefined, inherited);
  // What was refused is undefined, whatever its type says.
  if (!top || !site.report.isEmpty) return { ...entry, name };
  const own = isRecord(found) && isRecord(found.hold) ? found.hold : {};
  return {
    ...entry,
    name,
    hold: entry.hold && setApart(entry.hold, name, own),
    headers: {
      request: layRules(entry.headers.request, top.headers.request),
      response: layRules(entry.headers.response, top.headers.response),
    },
  };
}

type Hold = NonNullable<PoolEntry['hold']>;

/** Pools that inherit one store must not share its names, nor need what only another store does. */
function setApart(hold: Hold, name: string, own: object): Hold {
  const { store } = hold;
  const unless = <K extends keyof Hold>(field: K, instead: Hold[K]): Hold[K] =>
    field in own ? hold[field] : instead;
  return {
    ...hold,
    prefix: unless('prefix', `${hold.prefix}pool:${name}:`),
    cookie: unless('cookie', `${hold.cookie}-${name}`),
    secret: unless('secret', store === 'cookie' ? hold.secret : null),
    tls: unless('tls', store.startsWith('rediss') ? hold.tls : null),
    sentinelPassword: unless(
      'sentinelPassword',
      /^\w+\+sentinel/.test(store) ? hold.sentinelPassword : null,
    ),
  };
}
