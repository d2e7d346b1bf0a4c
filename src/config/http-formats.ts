import { isRecord } from './document.js';
import { apply, at, type Format, format, list, MASK, refuse, scalar } from './format.js';
import { matching } from './scalars.js';

/** RFC 9110 §5.6.2. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

export const fieldName = matching(TOKEN, 'a header name', (name) => name.toLowerCase());
const fieldValue = matching(/^[\t -~]*$/, 'printable ASCII text');

export const bearerToken = scalar<string>(
  {
    allowed: 'printable ASCII without spaces, and not empty',
    json: { type: 'string' },
    print: () => MASK,
  },
  (text) => (/^[!-~]{1,4096}$/.test(text) && text !== MASK ? text : refuse()),
);

/** Never split at commas, which a secret may hold. */
export const secrets = format<readonly string[], string | readonly string[]>(
  {
    allowed: 'a secret of 32 characters or more, or a list of up to 8',
    json: {
      anyOf: [
        { type: 'string' },
        { type: 'array', items: { type: 'string' }, minItems: 1, maxItems: 8 },
      ],
    },
    print: (all) => all.map(() => MASK),
  },
  (found) => {
    const all: unknown[] = [found].flat();
    const valid =
      all.length > 0 &&
      all.length <= 8 &&
      all.every((one) => typeof one === 'string' && one.length >= 32);
    return valid ? (all as string[]) : refuse('openssl rand -hex 32 makes one');
  },
);

export const password = scalar<string>(
  { allowed: 'a password', json: { type: 'string' }, print: () => MASK },
  (text) => text || refuse(),
);

const MANAGED = /^(connection|content-length|expect|keep-alive|transfer-encoding|upgrade)$/;

type Fields = Readonly<Record<string, string>>;

export const fieldMap = format<Fields>(
  {
    allowed: 'a map of header names to values',
    json: { type: ['object', 'null'], additionalProperties: fieldValue.json },
    // Any header but Host may be a credential.
    print: (fields) =>
      Object.fromEntries(
        Object.entries(fields).map(([name, value]) => [name, name === 'host' ? value : MASK]),
      ),
  },
  (found, site) => {
    if (found === null) return {};
    if (!isRecord(found)) refuse();
    const fields = new Map<string, string>();
    for (const [written, value] of Object.entries(found)) {
      const here = at(site, written);
      const name = apply(fieldName, written, here) ?? '';
      if (fields.has(name)) site.report.add(here.path, 'is set twice');
      if (MANAGED.test(name))
        site.report.add(here.path, 'belongs to the connection, and cannot be set');
      fields.set(name, apply(fieldValue, value, here, true) ?? '');
    }
    return Object.fromEntries([...fields].sort(([a], [b]) => (a < b ? -1 : 1)));
  },
);

const statusRange = scalar<number[], string | number>(
  {
    allowed: 'a status from 200 to 599, a range such as 200-399, or a class such as 5xx',
    json: { type: ['integer', 'string'] },
  },
  (text) => {
    const range = text.replace(/^(\d)xx$/i, (_, digit: string) => `${digit}00-${digit}99`);
    const [, from, to = from] = /^([2-5]\d\d)(?:\s*-\s*([2-5]\d\d))?$/.exec(range) ?? refuse();
    const length = Number(to) - Number(from) + 1;
    return length > 0 ? Array.from({ length }, (_, index) => Number(from) + index) : refuse();
  },
);

/** Every status that the ranges cover, in order. */
export function statuses(min: number): Format<readonly number[], Statuses> {
  const ranges = list(statusRange, { min });
  return format<readonly number[], Statuses>(
    { allowed: ranges.allowed, json: ranges.json, print: asRanges },
    (found, site) => [...new Set(ranges(found, site).flat())].sort((a, b) => a - b),
  );
}

type Statuses = string | number | readonly (string | number)[];

function asRanges(all: readonly number[]): string[] {
  const starts = all.filter((status) => !all.includes(status - 1));
  const ends = all.filter((status) => !all.includes(status + 1));
  return starts.map((start, i) => (start === ends[i] ? `${start}` : `${start}-${ends[i]!}`));
}
