import { isRecord } from './document.js';
import { advise, apply, at, type Format, format, list, MASK, refuse, scalar } from './format.js';
import { TOKEN } from './http-formats.js';
import { secret, type Setting, setting } from './section.js';

export const PLACEHOLDERS = [
  'client',
  'host',
  'scheme',
  'upstream',
  'requestId',
  'clientSubject',
] as const;
export type Placeholder = (typeof PLACEHOLDERS)[number];
/** Any other brace is text, as in a value that is JSON. */
export const PLACEHOLDER = /\{(\w+)\}/g;

type Side = 'request' | 'response';
type Values = Readonly<Record<string, string>>;

export interface HeaderRules {
  /** By name, as it is to be sent. */
  readonly set: Values;
  readonly remove: readonly string[];
}

/** Framing, and the fields of one hop (RFC 9110 §7.6.1). */
const OURS =
  /^(connection|content-length|expect|http2-settings|keep-alive|proxy-(authenticate|authorization|connection)|te|trailer|transfer-encoding|upgrade)$/i;

const name = scalar<string>({ allowed: 'a header name', json: { type: 'string' } }, (text) => {
  if (OURS.test(text)) refuse('It belongs to the connection, which Ringway manages');
  return TOKEN.test(text) ? text : refuse();
});

const removable = scalar<string>({ allowed: name.allowed, json: name.json }, (text, site) =>
  /^host$/i.test(text) ? refuse('Every request needs one; see preserveHost') : name(text, site),
);

const FOR_NGINX: Readonly<Record<string, Placeholder>> = {
  $remote_addr: 'client',
  $host: 'host',
  $http_host: 'host',
  $scheme: 'scheme',
  $request_id: 'requestId',
  $ssl_client_s_dn: 'clientSubject',
};

function adviceOn(variable: string): string {
  if (variable in FOR_NGINX) return `Write '{${FOR_NGINX[variable]!}}'`;
  return 'Ringway sets X-Forwarded-For, -Host and -Proto by itself; docs/headers.md has its own variables';
}

const template = scalar<string>(
  {
    allowed: `printable ASCII, with any of ${PLACEHOLDERS.map((one) => `{${one}}`).join(', ')}`,
    json: { type: ['string', 'number', 'boolean'] },
  },
  (text) => {
    for (const [whole, word] of text.matchAll(PLACEHOLDER))
      if (!PLACEHOLDERS.some((known) => known === word)) refuse(`There is no ${whole}`);
    if (/^\$[a-z_]+$/.test(text)) advise(`That is one of nginx's variables. ${adviceOn(text)}`);
    return /^[\t -~]{0,8192}$/.test(text) ? text : refuse();
  },
);

function values(side: Side): Format<Values> {
  // What an upstream is sent may be a credential.
  const shown = (value: string): string =>
    side === 'request' && value.replace(PLACEHOLDER, '') !== '' ? MASK : value;
  return format<Values>(
    {
      allowed: 'a map of header names to values',
      json: { type: ['object', 'null'], additionalProperties: template.json },
      print: (all) =>
        Object.fromEntries(Object.entries(all).map(([field, value]) => [field, shown(value)])),
    },
    (found, site) => {
      if (found === null) return {};
      if (!isRecord(found)) refuse();
      if (Object.keys(found).length > 64) refuse('The limit is 64');
      const seen = new Set<string>();
      const entries = Object.entries(found).map(([field, value]): [string, string] => {
        const here = at(site, field);
        apply(name, field, here);
        if (seen.has(field.toLowerCase())) site.report.add(here.path, 'is set twice');
        seen.add(field.toLowerCase());
        if (isRecord(value)) site.report.add(here.path, "needs quotes, as in '{client}'");
        return [field, apply(template, value, here, side === 'request') ?? ''];
      });
      return Object.fromEntries(entries);
    },
  );
}

export function headerRules(side: Side): {
  set: Setting<Values, Values>;
  remove: Setting<readonly string[], string | readonly string[]>;
} {
  const whom = side === 'request' ? 'upstreams' : 'clients';
  return {
    set: secret(
      setting(values(side), null, `Headers that ${whom} get, in place of any of that name.`),
    ),
    remove: setting(list(removable, { max: 64 }), [], `Headers that ${whom} do not get.`),
  };
}

/** Header by header, so that a pool with one rule of its own does not lose the site's others. */
export function layRules(own: HeaderRules, inherited: HeaderRules): HeaderRules {
  const named = new Set([...Object.keys(own.set), ...own.remove].map((one) => one.toLowerCase()));
  const stays = (field: string): boolean => !named.has(field.toLowerCase());
  return {
    set: {
      ...Object.fromEntries(Object.entries(inherited.set).filter(([field]) => stays(field))),
      ...own.set,
    },
    remove: [...inherited.remove.filter(stays), ...own.remove],
  };
}
