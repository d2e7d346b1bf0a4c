import { type Fields, findField } from './fields.js';

/** The values of the cookies of this name, up to so many. They split on `;` only. */
export function cookieValues(fields: readonly string[], name: string, most = Infinity): string[] {
  const values: string[] = [];
  for (
    let i = findField(fields, 'cookie');
    i < fields.length;
    i = findField(fields, 'cookie', i + 2)
  ) {
    for (const pair of fields[i + 1]!.split(';')) {
      const value = valueOf(pair, name);
      if (value !== undefined && values.push(value) === most) return values;
    }
  }
  return values;
}

export function withoutCookie(fields: Fields, name: string): Fields {
  const kept: Fields = [];
  for (let i = 0; i < fields.length; i += 2) {
    const [field, value] = [fields[i]!, fields[i + 1]!];
    const has = field.length === 6 && field.toLowerCase() === 'cookie' && value.includes(name);
    const rest = has
      ? value
          .split(';')
          .filter((pair) => valueOf(pair, name) === undefined)
          .join(';')
      : value;
    if (!has) kept.push(field, value);
    else if (rest.trim() !== '') kept.push(field, trim(rest, 0, rest.length));
  }
  return kept;
}

/** The value in `name=value`, if the name is this one. */
function valueOf(pair: string, name: string): string | undefined {
  const equals = pair.indexOf('=');
  return equals >= 0 && trim(pair, 0, equals) === name
    ? trim(pair, equals + 1, pair.length)
    : undefined;
}

/** Not String's own trim, which takes the byte 0xA0 off the end of a character such as "à". */
function trim(text: string, start: number, end: number): string {
  while (start < end && (text[start] === ' ' || text[start] === '\t')) start++;
  while (end > start && (text[end - 1] === ' ' || text[end - 1] === '\t')) end--;
  return text.slice(start, end);
}
