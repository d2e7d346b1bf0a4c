import { isRecord } from './document.js';
import { childPath, Report } from './problems.js';

export type JsonSchema = Readonly<Record<string, unknown>>;

/** Where a value stands in the config that is being read. */
export interface Site {
  readonly path: string;
  /** The folder that relative paths start from. */
  readonly folder: string;
  readonly report: Report;
}

interface Traits<T> {
  /** Completes the phrase "allowed: ...". */
  readonly allowed: string;
  readonly json: JsonSchema;
  /** The one way of writing this value, where that is not the value itself. */
  print?(value: T): unknown;
}

/**
 * Throws on a bad value, and returns a good one in its final type. Convict's own formats are not
 * used: they read `30s` as 30 and `off` as true.
 */
export interface Format<T, Written = T> extends Traits<T> {
  (found: unknown, site: Site): T;
  /** Never set. It carries the type that a program writes this setting in. */
  readonly written?: Written;
}

/** Thrown by a format. The message, if any, goes between what was found and what is allowed. */
class Refusal extends Error {}
/** One whose message is the fix, so that what else is allowed need not be said. */
class Advice extends Refusal {}

export function refuse(hint?: string): never {
  throw new Refusal(hint);
}

export function advise(fix: string | undefined): never {
  throw fix === undefined ? new Refusal() : new Advice(fix);
}

export function format<T, Written = T>(
  traits: Traits<T>,
  parse: (found: unknown, site: Site) => T,
): Format<T, Written> {
  return Object.assign(parse, traits);
}

/** A format for a single value, which it is given as text however it was written. */
export function scalar<T, Written = T>(
  traits: Traits<T>,
  parse: (text: string, site: Site) => T,
): Format<T, Written> {
  return format(traits, (found, site) =>
    typeof found === 'string' || typeof found === 'number' || typeof found === 'boolean'
      ? parse(String(found).trim(), site)
      : refuse(),
  );
}

export function nullable<T, W>(inner: Format<T, W>): Format<T | null, W | null> {
  return format<T | null, W | null>(
    {
      allowed: `${inner.allowed}, or null`,
      json: { anyOf: [inner.json, { type: 'null' }] },
      print: (value) => (value === null ? null : print(inner, value)),
    },
    (found, site) => (found === null || found === 'null' ? null : inner(found, site)),
  );
}

/** One item stands for a list of one. Text splits at commas, as a variable can hold no list. */
export function list<T, W>(
  item: Format<T, W>,
  { min = 0, max = 1000, sorted = false } = {},
): Format<readonly T[], W | readonly W[]> {
  return format<readonly T[], W | readonly W[]>(
    {
      allowed: `${min > 0 ? 'one or more' : 'a list'} of: ${item.allowed}`,
      json: {
        anyOf: [
          { type: min > 0 ? 'array' : ['array', 'null'], items: item.json, minItems: min },
          item.json,
        ],
      },
      print(values) {
        const printed = values.map((value) => print(item, value));
        return sorted ? [...new Set(printed)].sort() : printed;
      },
    },
    (found, site) => {
      const items: unknown[] = typeof found === 'string' ? found.split(',') : [found ?? []].flat();
      if (items.length < min) refuse();
      if (items.length > max) refuse(`It has ${items.length} items, and the limit is ${max}`);
      return items.map((value, index) => apply(item, value, at(site, index))) as T[];
    },
  );
}

export function at(site: Site, child: string | number): Site {
  return { ...site, path: childPath(site.path, child) };
}

/** Reads a value, or reports it and gives undefined so that the search for mistakes goes on. */
export function apply<T>(
  parse: Format<T, unknown>,
  found: unknown,
  site: Site,
  sensitive = false,
): T | undefined {
  try {
    return parse(found, site);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const shown = sensitive && found !== null ? 'a value that is not shown' : show(found);
    const hint = error.message && `. ${error.message}`;
    const allowed = error instanceof Advice ? '' : `; allowed: ${parse.allowed}`;
    site.report.add(site.path, `found ${shown}${hint}${allowed}`);
    return undefined;
  }
}

/** Tries a value out, and reports nothing. */
export function accepts(parse: Format<unknown>, found: unknown, site: Site): boolean {
  const report = new Report('');
  apply(parse, found, { ...site, report });
  return report.isEmpty;
}

export function print<T>(traits: Traits<T>, value: T): unknown {
  return traits.print ? traits.print(value) : value;
}

export function show(found: unknown): string {
  if (found === null || found === undefined) return 'nothing';
  if (Array.isArray(found)) return found.length > 0 ? 'a list' : 'an empty list';
  if (isRecord(found)) return `a map of {${Object.keys(found).slice(0, 5).join(', ')}}`;
  if (typeof found !== 'string' && typeof found !== 'number' && typeof found !== 'boolean') {
    return `a ${typeof found}`;
  }
  const text = maskCredentials(String(found));
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 77)}...` : text);
}

export const MASK = '[secret]';

export function maskCredentials(url: string): string {
  const end = url.lastIndexOf('@');
  return end < 0 ? url : `${/^[\w+]+:\/\//.exec(url)?.[0] ?? ''}${MASK}${url.slice(end)}`;
}
