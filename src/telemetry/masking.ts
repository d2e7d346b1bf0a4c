import { type KeySource, leavesOf } from '../config/key-sources.js';
import { type Key, keyFromText } from '../placement/key.js';
import { matchesPattern, pathOf, percentDecode } from '../routing/keys.js';

/** The word that the semantic conventions use. */
export const REDACTED = 'REDACTED';

const CREDENTIAL =
  /token|secret|passw|signature|credential|^(sig|code|auth|sid)$|(^|api|access|[-_])key/i;
/** A shorter key may well be part of a longer word by chance. */
const DISTINCTIVE = 8;
/** No more of a key is looked for, since a search can take the text's length times the key's. */
const SOUGHT = 64;
const IN_A_WORD = /[\da-z]/i;
const ENCODED = /[%+]/;

/** The names of the sources that read a request's target. */
type Places = Readonly<Record<'matrix' | 'path' | 'query', readonly string[]>>;
const places = new WeakMap<readonly KeySource[], Places>();

function placesOf(sources: readonly KeySource[]): Places {
  const named = (from: string): string[] =>
    leavesOf(sources).flatMap((source) =>
      source.from === from && source.name !== null ? keyFromText(source.name) : [],
    );
  if (!places.has(sources))
    places.set(sources, { matrix: named('matrix'), path: named('path'), query: named('query') });
  return places.get(sources)!;
}

/** Text from a request, unless the request's key is in it. */
export function maskText(text: string, key: Key): string {
  return shows(text, key) ? REDACTED : text;
}

/**
 * A target that is safe to keep. It masks every place that a key can come from, whether or not this
 * request's did, the key itself wherever else it is, and parameters that are named like credentials.
 */
export function maskTarget(target: string, sources: readonly KeySource[], key: Key): string {
  const named = placesOf(sources);
  for (const name of named.matrix) target = maskMatrix(target, name);
  const path = pathOf(target);
  const query = target.slice(path.length + 1);
  // Each part is masked whole if a key still shows there, such as one with a slash in it.
  const parts = [`/${maskText(maskPath(path, named.path, key).slice(1), key)}`];
  if (path !== target) parts.push(maskText(maskQuery(query, named.query, key), key));
  return key === target || shows(parts.join('?'), key) ? `/${REDACTED}` : parts.join('?');
}

function maskMatrix(target: string, name: string): string {
  const [before, ...values] = target.split(`;${name}=`);
  return [before, ...values.map((value) => value.replace(/^[^;/?]*/, REDACTED))].join(`;${name}=`);
}

function maskPath(path: string, patterns: readonly string[], key: Key): string {
  if (key === path) return `/${REDACTED}`;
  if (patterns.length === 0 && !shows(path, key)) return path;
  const segments = path.split('/');
  const matching = patterns
    .map((pattern) => pattern.split('/'))
    .filter((pattern) => matchesPattern(segments, pattern));
  const isNamed = (index: number): boolean =>
    matching.some((pattern) => pattern[index]?.startsWith(':'));
  return segments
    .map((segment, index) => (isNamed(index) ? REDACTED : maskText(segment, key)))
    .join('/');
}

function maskQuery(query: string, parameters: readonly string[], key: Key): string {
  const pairs = query.split('&').map((pair) => {
    const equals = pair.indexOf('=');
    if (equals < 0) return maskText(pair, key);
    const [name, value] = [pair.slice(0, equals), pair.slice(equals + 1)];
    const secret = parameters.includes(percentDecode(name)) || CREDENTIAL.test(percentDecode(name));
    const masked = secret ? REDACTED : maskText(value, key);
    // Judged as it came, since masking half of a key would hide the other half from the search.
    return shows(pair, key) && !shows(value, key) ? REDACTED : `${maskText(name, key)}=${masked}`;
  });
  return pairs.join('&');
}

function shows(text: string, key: Key): boolean {
  if (key === '' || text.length < Math.min(key.length, SOUGHT)) return false;
  if (contains(text, key)) return true;
  return (
    ENCODED.test(text) &&
    (contains(percentDecode(text), key) || contains(percentDecode(text.replaceAll('+', ' ')), key))
  );
}

function contains(text: string, key: Key): boolean {
  if (key.length >= DISTINCTIVE) return text.includes(key.slice(0, SOUGHT));
  for (let at = text.indexOf(key); at >= 0; at = text.indexOf(key, at + 1)) {
    if (!IN_A_WORD.test(text.charAt(at - 1) + text.charAt(at + key.length))) return true;
  }
  return false;
}
