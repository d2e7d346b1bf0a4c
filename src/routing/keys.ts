import { describeSource, type KeySource } from '../config/key-sources.js';
import { cookieValues } from '../http/cookies.js';
import { findField } from '../http/fields.js';
import { type Key, keyFromText } from '../placement/key.js';

/** The parts of a request that a key can come from. */
export interface Keyed {
  readonly target: string;
  readonly fields: readonly string[];
  readonly clientAddress: string;
}

export interface KeyReader {
  /** As in `cookie:sid`. */
  readonly source: string;
  /** Empty when the request has none. */
  read(request: Keyed): Key;
}

/** With `verbatim`, values keep their escapes and quotes, as they do in nginx. */
export function keyReader(source: KeySource, verbatim: boolean): KeyReader {
  return { source: describeSource(source), read: readerFor(source, verbatim) };
}

function readerFor({ from, name }: KeySource, verbatim: boolean): KeyReader['read'] {
  if (name === null) {
    if (from === 'ip') return ({ clientAddress }) => clientAddress;
    return from === 'uri' ? ({ target }) => target : ({ target }) => pathOf(target);
  }
  const wanted = keyFromText(name);
  const decode = verbatim ? asSent : percentDecode;
  switch (from) {
    case 'header':
      return ({ fields }) => fields[findField(fields, wanted) + 1] ?? '';
    case 'cookie': {
      const clean = verbatim ? asSent : unquote;
      return ({ fields }) => clean(cookieValues(fields, wanted, 1)[0] ?? '');
    }
    case 'query':
      return ({ target }) => decode(queryValue(target, wanted));
    case 'path': {
      const pattern = wanted.split('/');
      return ({ target }) => decode(namedSegment(target, pattern));
    }
  }
}

function queryValue(target: string, name: string): string {
  const start = target.indexOf('?');
  if (start < 0) return '';
  for (const pair of target.slice(start + 1).split('&')) {
    const equals = pair.indexOf('=');
    if (percentDecode(equals < 0 ? pair : pair.slice(0, equals)) !== name) continue;
    return equals < 0 ? '' : pair.slice(equals + 1);
  }
  return '';
}

function namedSegment(target: string, pattern: readonly string[]): string {
  const segments = pathOf(target).split('/', pattern.length);
  return matchesPattern(segments, pattern)
    ? segments[pattern.findIndex((part) => part.startsWith(':'))]!
    : '';
}

/** Whether a path starts as a pattern does. Both have been split at their slashes. */
export function matchesPattern(segments: readonly string[], pattern: readonly string[]): boolean {
  return pattern.every((part, index) => {
    const segment = segments[index];
    return (
      segment !== undefined &&
      (part.startsWith(':') || segment === part || percentDecode(segment) === part)
    );
  });
}

export function pathOf(target: string): string {
  const end = target.indexOf('?');
  return end < 0 ? target : target.slice(0, end);
}

/** To bytes, so that it cannot fail. A malformed escape stays as it was sent. */
export function percentDecode(text: string): Key {
  if (!text.includes('%')) return text;
  return text.replace(/%[\da-f]{2}/gi, (escape) =>
    String.fromCharCode(parseInt(escape.slice(1), 16)),
  );
}

function unquote(value: string): string {
  return value.length > 1 && value.startsWith('"') && value.endsWith('"')
    ? value.slice(1, -1)
    : value;
}

function asSent(value: string): string {
  return value;
}
