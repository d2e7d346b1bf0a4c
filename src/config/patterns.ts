import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import { messageOf } from '../errors.js';
import { type Key, keyFromText } from '../placement/key.js';
import { format, refuse } from './format.js';

const MAX_LENGTH = 500;

/** RE2, since JavaScript's own engine can take exponential time. It is loaded only if it is used. */
function compile(pattern: string): RE2JS {
  const library = createRequire(import.meta.url)('re2js') as { RE2JS: typeof RE2JS };
  // A key is bytes, so the pattern is too.
  return library.RE2JS.compile(keyFromText(pattern));
}

/** Gives a value's first group, which is empty if there is no match. */
export function firstGroupOf(pattern: string): (value: Key) => Key {
  const compiled = compile(pattern);
  return (value) => {
    const matcher = compiled.matcher(value);
    return (matcher.find() && matcher.group(1)) || '';
  };
}

export const pattern = format<string>(
  { allowed: 'an RE2 pattern with a group for the key', json: { type: 'string' } },
  (found) => {
    if (typeof found !== 'string' || found.length > MAX_LENGTH)
      refuse(`It may have ${MAX_LENGTH} characters`);
    let groups: number;
    try {
      groups = compile(found).groupCount();
    } catch (error) {
      refuse(`It has this fault: ${messageOf(error).replace('error parsing regexp: ', '')}`);
    }
    return groups > 0 ? found : refuse('Put the part that is the key in parentheses');
  },
);
