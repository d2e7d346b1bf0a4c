/** Names and values in turn, as they were sent, one byte to a character. */
export type Fields = string[];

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

/**
 * undici's names and values as strings. If they are all views of one `chunk`, as they nearly always
 * are, it is decoded once and sliced, since each call to decode costs far more than its bytes do.
 */
export function decodeFields(raw: readonly Buffer[], chunk?: Buffer): Fields {
  const last = raw.at(-1);
  const text =
    last && chunk?.toString('latin1', 0, last.byteOffset + last.length - chunk.byteOffset);
  const fields: Fields = [];
  for (const bytes of raw) {
    let { length } = bytes;
    // Space after a value is no part of it (RFC 9112 §5), and HTTP/2 clients refuse it.
    while (length > 0 && bytes[length - 1]! <= 0x20) length--;
    const start = bytes.byteOffset - (chunk?.byteOffset ?? 0);
    fields.push(
      text === undefined ? bytes.toString('latin1', 0, length) : text.slice(start, start + length),
    );
  }
  return fields;
}
