import { resolve } from 'node:path';
import { advise, type Format, type JsonSchema, refuse, scalar } from './format.js';
import { didYouMean } from './suggest.js';

const VARIABLE = { type: 'string', pattern: '\\$\\{' };
const NUMBER = /^\+?((0|[1-9]\d*)(\.\d+)?|\.\d+)(e[+-]?\d+)?$/i;

/** Any value may be written as `${VAR}`, which an editor cannot check. */
function orVariable(...forms: JsonSchema[]): JsonSchema {
  return { anyOf: [...forms, VARIABLE] };
}

export const boolean = scalar<boolean>(
  {
    allowed: 'true or false (also yes, no, on, off)',
    json: orVariable({ type: 'boolean' }, { enum: ['yes', 'no', 'on', 'off', 'true', 'false'] }),
  },
  (text) => /^(true|yes|on)$/i.test(text) || (/^(false|no|off)$/i.test(text) ? false : refuse()),
);

function numeric(type: 'integer' | 'number', min: number, max: number): Format<number> {
  return scalar(
    {
      allowed: `a ${type === 'integer' ? 'whole ' : ''}number from ${min} to ${max}`,
      json: orVariable(
        { type, minimum: min, maximum: max },
        { type: 'string', pattern: '^[\\d.]+$' },
      ),
    },
    (text) => {
      const value = NUMBER.test(text) ? Number(text) : refuse();
      const fits = value >= min && value <= max && (type === 'number' || Number.isInteger(value));
      return fits ? value : refuse();
    },
  );
}

export const integer = (min: number, max: number): Format<number> => numeric('integer', min, max);
export const decimal = (min: number, max: number): Format<number> => numeric('number', min, max);

export function choice<const T extends string>(...values: readonly T[]): Format<T> {
  return scalar({ allowed: values.join(', '), json: orVariable({ enum: values }) }, (text) => {
    const value = values.find((candidate) => candidate === text.toLowerCase());
    return value ?? advise(didYouMean(text, values));
  });
}

export function matching(
  pattern: RegExp,
  allowed: string,
  normalize = (text: string): string => text,
): Format<string> {
  return scalar({ allowed, json: { type: ['string', 'number'] } }, (text) =>
    pattern.test(text) ? normalize(text) : refuse(),
  );
}

/** As a full path. */
export const folder = scalar<string>(
  { allowed: 'the path of a folder', json: { type: 'string' } },
  (text, site) => {
    if (/^(false|true|no|yes|off|on|none)$/i.test(text))
      refuse(`For a folder of that name, write ./${text}`);
    if (text.startsWith('~')) refuse('For your home folder, write ${HOME}');
    return /^\P{Cc}+$/u.test(text) ? resolve(site.folder, text) : refuse();
  },
);

/** A word of its own, or else whatever the other format takes. */
export function keyword<const K extends string, T, W>(
  word: K,
  other: Format<T, W>,
): Format<T | K, W | K> {
  return scalar<T | K, W | K>(
    { allowed: `${word}, or ${other.allowed}`, json: { anyOf: [{ const: word }, other.json] } },
    (text, site) => (text.toLowerCase() === word ? word : other(text, site)),
  );
}

/** Largest first: a quantity is printed in the first unit that divides it. */
type Units = Readonly<Record<string, number>>;

const TIME: Units = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };
const BINARY: Units = { TiB: 2 ** 40, GiB: 2 ** 30, MiB: 2 ** 20, KiB: 2 ** 10, B: 1 };
const BYTES: Units = { ...BINARY, TB: 1e12, GB: 1e9, MB: 1e6, kB: 1e3 };

/** Other ways to spell a unit, which are read and never printed. */
const SPELLINGS: Readonly<Record<string, RegExp>> = {
  w: /^weeks?$/i,
  d: /^days?$/i,
  h: /^(hour|hr)s?$/i,
  m: /^min(ute)?s?$/i,
  s: /^sec(ond)?s?$/i,
  ms: /^(millisecond|msec)s?$/i,
  B: /^bytes?$/i,
  KiB: /^Ki$/,
  MiB: /^Mi$/,
  GiB: /^Gi$/,
};

function inUnits(value: number, units: Units): string {
  const [unit, size] = Object.entries(units).find(([, size]) => value % size === 0)!;
  return `${value / size}${unit}`;
}

/** Adds up terms such as `1m30s`. */
function quantity(text: string, units: Units, ...usual: string[]): number {
  if (text === '0') return 0;
  if (NUMBER.test(text))
    advise(`It needs a unit, as in ${usual.map((unit) => text + unit).join(' or ')}`);
  let total = 0;
  const rest = text.replace(
    /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/giy,
    (_, count: string, unit: string) => {
      const known = Object.keys(units).find(
        (name) => name.toLowerCase() === unit.toLowerCase() || SPELLINGS[name]?.test(unit),
      );
      total += Number(count) * units[known ?? refuse()]!;
      return '';
    },
  );
  return rest === '' && text !== '' ? Math.round(total) : refuse();
}

function parseDuration(text: string): number {
  return quantity(text, { w: 7 * TIME.d!, ...TIME }, 's', 'ms');
}

export function formatDuration(milliseconds: number): string {
  return milliseconds === 0 ? '0s' : inUnits(milliseconds, TIME);
}

/** In milliseconds. The default maximum is about the longest that a timer can wait. */
export function duration(min = 1, max = 24 * TIME.d!): Format<number, string> {
  return scalar<number, string>(
    {
      allowed: `a duration from ${formatDuration(min)} to ${formatDuration(max)} (units: ms, s, m, h, d)`,
      json: orVariable({ type: 'string', pattern: '^([\\d.]+ ?[mshdw][a-z]* ?)+$' }, { const: 0 }),
      print: formatDuration,
    },
    (text) => {
      const value = parseDuration(text);
      return value >= min && value <= max ? value : refuse();
    },
  );
}

/** In bytes. */
export function size(min: number, max: number): Format<number, string | number> {
  return scalar<number, string | number>(
    {
      allowed: `a size from ${inUnits(min, BINARY)} to ${inUnits(max, BINARY)} (units: B, KiB, MiB, GiB, kB, MB, GB)`,
      json: orVariable({ type: 'integer' }, { type: 'string', pattern: '^[\\d.]+ ?[A-Za-z]*$' }),
      print: (value) => inUnits(value, BINARY),
    },
    (text) => {
      const [, count, letter] = /^([\d.]+) ?([KMG])$/.exec(text.toUpperCase()) ?? [];
      if (letter)
        advise(`Write ${count!}${letter}iB, as nginx and HAProxy mean it, or ${count!}${letter}B`);
      const value = /^\d+$/.test(text) ? Number(text) : quantity(text, BYTES, 'MiB');
      return value >= min && value <= max ? value : refuse();
    },
  );
}

/** As a fraction. The sign is required, since 0.5 could mean half or half a percent. */
export const percentage = scalar<number, string>(
  {
    allowed: 'a percentage from 0% to 100%, with its sign',
    json: orVariable({ type: 'string', pattern: '^[\\d.]+ ?%$' }),
    print: (value) => `${Number((value * 100).toPrecision(12))}%`,
  },
  (text) => {
    const value = Number(/^(\d+(?:\.\d+)?)\s*%$/.exec(text)?.[1]);
    return value <= 100 ? value / 100 : refuse();
  },
);
