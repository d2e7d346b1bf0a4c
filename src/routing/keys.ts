import { describeSource, type KeySource, leavesOf } from '../config/key-sources.js';
import { cookieValues } from '../http/cookies.js';
import { findField } from '../http/fields.js';
import { type Key, keyFromText } from '../placement/key.js';
import { modifierFor } from './modifiers.js';

/** The parts of a request that a key can come from. */
export interface Keyed {
  readonly target: string;
  readonly fields: readonly string[];
  readonly clientAddress: string;
  /** The fields that have been found in its body. */
  readonly json?: ReadonlyMap<string, Key>;
}

export interface KeyReader {
  /** As in `cookie:sid`. */
  readonly source: string;
  readonly needsBody: boolean;
  readonly direct: boolean;
  /** Empty when the request has none. */
  read(request: Keyed): Key;
}

/** With `verbatim`, values keep their escapes and quotes, as they do in nginx. */
export function keyReader(source: KeySource, verbatim: boolean): KeyReader {
  const read = readerFor(source, verbatim);
  const modify = modifierFor(source);
  return {
    source: describeSource(source),
    needsBody: leavesOf([source]).some(({ from }) => from === 'json'),
    direct: source.direct === true,
    read: modify ? (request) => modify(read(request)) : read,
  };
}

function readerFor(source: KeySource, verbatim: boolean): KeyReader['read'] {
  const { from, name } = source;
  if (from === 'all') {
    const parts = source.parts.map((part) => keyReader(part, verbatim));
    return (request) => joinParts(parts.map((part) => part.read(request)));
  }
  if (name === null) {
    if (from === 'host') return ({ fields }) => hostOf(fields[findField(fields, 'host') + 1] ?? '');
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
    case 'matrix':
      return ({ target }) => decode(matrixValue(pathOf(target), wanted));
    case 'json':
      return ({ json }) => json?.get(name) ?? '';
    case 'path': {
      const pattern = wanted.split('/');
      return ({ target }) => decode(namedSegment(target, pattern));
    }
  }
}

/** Escaped, so that no two lists give one key. It decides placement, and so may never change. */
function joinParts(parts: readonly Key[]): Key {
  return parts.includes('') ? '' : parts.map((part) => part.replace(/[\\|]/g, '\\$&')).join('|');
}

/** Without its case, port or final dot. */
function hostOf(authority: string): string {
  return authority.replace(/\.?(:\d*)?$/, '').toLowerCase();
}

function matrixValue(path: string, name: string): string {
  const start = path.indexOf(`;${name}=`);
  return start < 0 ? '' : path.slice(start + name.length + 2).split(/[;/]/, 1)[0]!;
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
