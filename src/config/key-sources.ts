import { isRecord } from './document.js';
import {
  advise,
  apply,
  at,
  format,
  type Format,
  type JsonSchema,
  list,
  refuse,
  type Site,
} from './format.js';
import { fieldName, TOKEN } from './http-formats.js';
import { translateKey } from './key-habits.js';
import { pattern } from './patterns.js';
import { boolean, matching } from './scalars.js';
import { didYouMean, inline } from './suggest.js';

type Whole = 'path' | 'uri' | 'ip' | 'host';
type Named = 'header' | 'cookie' | 'query' | 'path' | 'matrix' | 'json';

/** Only those that are given are there, so that a source without any keeps its fingerprint. */
export interface Modifiers {
  /** The value is a JWT, and the key is this claim of it. */
  readonly claim?: string;
  /** The key is this pattern's first group. It applies after `claim`. */
  readonly match?: string;
  /** The key is the name of an upstream. */
  readonly direct?: boolean;
}

/** `name` is the header, cookie, parameter or field, or a path's pattern. It is null for a whole value. */
export type KeySource = Modifiers &
  (
    | { readonly from: Whole; readonly name: null }
    | { readonly from: Named; readonly name: string }
    | { readonly from: 'all'; readonly name: null; readonly parts: readonly KeySource[] }
  );

type WrittenKeySource =
  | Whole
  | `${Named}:${string}`
  | (Modifiers &
      Partial<Record<Exclude<Named, Whole>, string> & Record<Exclude<Whole, Named>, true>> & {
        readonly path?: string | true;
        readonly all?: readonly WrittenKeySource[];
      });

const WHOLE: readonly Whole[] = ['path', 'uri', 'ip', 'host'];
export const NAMED: Readonly<Record<Named, Format<string>>> = {
  header: fieldName,
  cookie: matching(TOKEN, 'a cookie name'),
  query: matching(/^[^\s&=#]+$/, 'a parameter name'),
  path: matching(
    /^(\/[^/:?#\s][^/?#\s]*)*\/:\w+(\/[^/:?#\s][^/?#\s]*)*\/?$/,
    'a pattern with one named segment, such as /tenants/:id',
    (pattern) => pattern.replace(/\/$/, ''),
  ),
  matrix: matching(/^[\w.~-]+$/, 'the name in ;name=value, such as jsessionid'),
  json: matching(
    /^(?=.{1,200}$)[^.\p{Cc}]+(\.[^.\p{Cc}]+)*$/u,
    'a field, or a path to one such as metadata.user',
  ),
};
export const MODIFIERS = {
  claim: matching(/^\P{Cc}{1,200}$/u, "a claim's name, such as sub"),
  match: pattern,
  direct: boolean,
};
const KINDS = [...new Set([...Object.keys(NAMED), ...WHOLE, 'all'])];

export function describeSource(source: KeySource): string {
  const { from, name, claim, match, direct } = source;
  const own =
    from === 'all'
      ? `all(${source.parts.map(describeSource).join(', ')})`
      : name === null
        ? from
        : `${from}:${name}`;
  return [own, claim && `claim:${claim}`, match && `match:${match}`, direct && 'direct']
    .filter(Boolean)
    .join(' ');
}

/** The sources that read the request themselves, with those in an `all` in its place. */
export function leavesOf(sources: readonly KeySource[]): KeySource[] {
  return sources.flatMap((source) => (source.from === 'all' ? source.parts : source));
}

function jsonOf(parts?: JsonSchema): JsonSchema {
  const properties = {
    ...Object.fromEntries(WHOLE.map((kind) => [kind, { enum: [true, null] }])),
    ...Object.fromEntries(Object.keys(NAMED).map((kind) => [kind, { type: 'string' }])),
    path: { anyOf: [{ type: 'string' }, { enum: [true, null] }] },
    ...(parts && { all: { type: 'array', items: parts, minItems: 2 } }),
    ...Object.fromEntries(Object.entries(MODIFIERS).map(([name, { json }]) => [name, json])),
  };
  const oneOf = KINDS.filter((kind) => kind in properties).map((kind) => ({ required: [kind] }));
  return {
    anyOf: [
      { enum: WHOLE },
      { type: 'string', pattern: `^(${Object.keys(NAMED).join('|')}):|\\$\\{` },
      { type: 'object', properties, additionalProperties: false, oneOf },
    ],
  };
}

function print(source: KeySource): unknown {
  const { from, name, claim, match, direct } = source;
  const value = from === 'all' ? source.parts.map(print) : name;
  return (value ?? claim ?? match ?? direct)
    ? { [from]: value ?? true, claim, match, direct }
    : from;
}

export const keySource: Format<KeySource, WrittenKeySource> = format<KeySource, WrittenKeySource>(
  {
    allowed:
      'header: NAME, cookie: NAME, query: NAME, path: /PREFIX/:NAME, matrix: NAME, json: FIELD, all: [SOURCES], path, uri, host or ip; a map may add claim, match and direct',
    json: jsonOf(jsonOf()),
    print,
  },
  (found, site) => {
    if (isRecord(found)) return fromMap(found, site);
    if (typeof found !== 'string') refuse();
    const [, kind = '', name] = /^([^:]*)(?::(.*))?$/s.exec(found.trim())!;
    if (name !== undefined) return named(kind, name, site);
    const from = WHOLE.find((whole) => whole === kind.toLowerCase());
    return from ? { from, name: null } : advise(adviceOnWord(kind));
  },
);

function adviceOnWord(word: string): string | undefined {
  const ours = translateKey(word);
  if (ours !== undefined) return `Write ${ours}`;
  if (/^(round.?robin|least.?conn|random|first)$/i.test(word))
    return 'A key says what tells sessions apart, as in { cookie: sid }. Requests without one go by round robin';
  if (Object.hasOwn(NAMED, word)) return `Say which, as in { ${word}: NAME }`;
  const where = `Say where it is, as in { cookie: ${word} } or { header: ${word} }`;
  return didYouMean(word, WHOLE) ?? (/^[\w.-]{1,64}$/.test(word) ? where : undefined);
}

function fromMap(found: Record<string, unknown>, site: Site): KeySource {
  const [entry, other] = Object.entries(found).filter(([name]) => !Object.hasOwn(MODIFIERS, name));
  if (!entry) refuse();
  const kind = found.type ?? found.source ?? found.from;
  if (typeof kind === 'string' && Object.hasOwn(NAMED, kind) && typeof found.name === 'string')
    advise(`Write ${inline({ [kind]: found.name })}`);
  const slip =
    other && [entry, other].map(([name]) => didYouMean(name, Object.keys(MODIFIERS))).find(Boolean);
  if (other) advise(slip ?? 'Several sources go in a list, each after its own dash');
  const { direct, ...modifiers } = readModifiers(found, site);
  return { ...sourceOf(...entry, site), ...modifiers, ...(direct && { direct }) };
}

export function readModifiers(found: Record<string, unknown>, site: Site): Modifiers {
  const given = Object.entries(MODIFIERS).filter(([name]) => found[name] !== undefined);
  return Object.fromEntries(
    given.map(([name, parse]): [string, unknown] => [
      name,
      apply<unknown>(parse, found[name], at(site, name)),
    ]),
  );
}

function sourceOf(kind: string, found: unknown, site: Site): KeySource {
  const whole = WHOLE.find((name) => name === kind.toLowerCase());
  if (whole && (found === null || found === true || found === 'true'))
    return { from: whole, name: null };
  if (kind !== 'all') return named(kind, found, site);
  const parts = (apply(list(keySource, { min: 2, max: 8 }), found, at(site, kind)) ??
    []) as readonly (KeySource | undefined)[];
  if (parts.some((part) => part?.from === 'all' || part?.direct))
    refuse('A part of all can be neither all nor direct');
  return { from: 'all', name: null, parts: parts.filter((part) => part !== undefined) };
}

function named(kind: string, found: unknown, site: Site): KeySource {
  const kinds = Object.keys(NAMED) as Named[];
  const whole = WHOLE.some((name) => name === kind)
    ? `It takes no name: write ${kind} alone, or "${kind}: true"`
    : undefined;
  const from =
    kinds.find((k) => k === kind.toLowerCase()) ?? advise(whole ?? didYouMean(kind, KINDS));
  return { from, name: apply(NAMED[from], found, at(site, kind)) ?? '' };
}
