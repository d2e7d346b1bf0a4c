/** Names and values in turn, as they were sent, one byte to a character. */
export type Fields = string[];

export const NO_FIELDS = Object.freeze([]) as unknown as Fields;

/** The index of the next field with this lower-case name, or else the length of the list. */
export function findField(fields: readonly string[], name: string, from = 0): number {
  for (; from < fields.length; from += 2) {
    const candidate = fields[from]!;
    if (candidate.length === name.length && candidate.toLowerCase() === name) break;
  }
  return from;
}

export function pairsOf(fields: Fields): [string, string][] {
  return fields.flatMap((name, i) => (i % 2 === 0 ? [[name, fields[i + 1]!]] : []));
}

/** A line for each, to be written as latin1. */
export function serializeFields(fields: Readonly<Fields>): string {
  let text = '';
  for (let i = 0; i < fields.length; i += 2) text += `${fields[i]!}: ${fields[i + 1]!}\r\n`;
  return text;
}
