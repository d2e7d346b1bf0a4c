import { isRecord } from './document.js';
import { apply, at, format, type Format, refuse, type Site } from './format.js';
import { fieldName, TOKEN } from './http-formats.js';
import { matching } from './scalars.js';
import { didYouMean } from './suggest.js';

type Whole = 'path' | 'uri' | 'ip';
type Named = 'header' | 'cookie' | 'query' | 'path';

/** `name` is the header, cookie or parameter, or a path's pattern. It is null for a whole value. */
export type KeySource =
  { readonly from: Whole; readonly name: null } | { readonly from: Named; readonly name: string };

type WrittenKeySource = Whole | `${Named}:${string}` | Partial<Record<Named, string>>;

const WHOLE: readonly Whole[] = ['path', 'uri', 'ip'];
const NAMED: Readonly<Record<Named, Format<string>>> = {
  header: fieldName,
  cookie: matching(TOKEN, 'a cookie name'),
  query: matching(/^[^\s&=#]+$/, 'a parameter name'),
  path: matching(
    /^(\/[^/:?#\s][^/?#\s]*)*\/:\w+(\/[^/:?#\s][^/?#\s]*)*\/?$/,
    'a pattern with one named segment, such as /tenants/:id',
    (pattern) => pattern.replace(/\/$/, ''),
  ),
};

export function describeSource({ from, name }: KeySource): string {
  return name === null ? from : `${from}:${name}`;
}

export const keySource = format<KeySource, WrittenKeySource>(
  {
    allowed: 'header: NAME, cookie: NAME, query: NAME, path: /PREFIX/:NAME, path, uri or ip',
    json: {
      anyOf: [
        { enum: WHOLE },
        { type: 'string', pattern: '^(header|cookie|query|path):|\\$\\{' },
        {
          type: 'object',
          properties: Object.fromEntries(Object.keys(NAMED).map((k) => [k, { type: 'string' }])),
          additionalProperties: false,
          minProperties: 1,
          maxProperties: 1,
        },
      ],
    },
    print: ({ from, name }) => (name === null ? from : { [from]: name }),
  },
  (found, site) => {
    if (isRecord(found)) {
      const [entry, ...others] = Object.entries(found);
      if (others.length > 0) refuse('Several sources go in a list, each after its own dash');
      return entry ? named(...entry, site) : refuse();
    }
    if (typeof found !== 'string') refuse();
    const [, kind = '', name] = /^([^:]*)(?::(.*))?$/s.exec(found.trim())!;
    if (name !== undefined) return named(kind, name, site);
    const from = WHOLE.find((whole) => whole === kind.toLowerCase());
    return from ? { from, name: null } : refuse(didYouMean(kind, WHOLE));
  },
);

function named(kind: string, found: unknown, site: Site): KeySource {
  const kinds = Object.keys(NAMED) as Named[];
  const from = kinds.find((k) => k === kind.toLowerCase()) ?? refuse(didYouMean(kind, kinds));
  return { from, name: apply(NAMED[from], found, at(site, kind)) ?? '' };
}
