import type { OutgoingHttpHeaders } from 'node:http2';
import { codeOf } from '../errors.js';
import type { Fields } from './fields.js';

/**
 * Gives `write` the fields as node:http2 takes them. Node refuses to repeat some, such as ETag. If
 * it does, repeats are joined instead.
 */
export function withHeaders<T>(fields: Fields, write: (headers: OutgoingHttpHeaders) => T): T {
  const values = new Map<string, string[]>();
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i]!.toLowerCase();
    if (name === 'upgrade' || name === 'connection') continue; // A 426's, which RFC 9113 §8.2.2 forbids.
    if (!values.get(name)?.push(fields[i + 1]!)) values.set(name, [fields[i + 1]!]);
  }
  try {
    return write(Object.fromEntries(values));
  } catch (error) {
    if (codeOf(error) !== 'ERR_HTTP2_HEADER_SINGLE_VALUE') throw error;
    for (const [name, all] of values) if (name !== 'set-cookie') values.set(name, [all.join(', ')]);
    return write(Object.fromEntries(values));
  }
}
