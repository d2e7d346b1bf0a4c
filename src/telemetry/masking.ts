import type { KeySource } from '../config/key-sources.js';
import { type Key, keyFromText } from '../placement/key.js';
import { matchesPattern, pathOf, percentDecode } from '../routing/keys.js';

/** The word that the semantic conventions use. */
export const REDACTED = 'REDACTED';

const CREDENTIAL =
  /token|secret|passw|signature|credential|^(sig|code|auth|sid)$|(^|api|access|[-_])key/i;
/** A shorter key may well be part of other text by chance. */
const DISTINCTIVE = 8;

/** Text from a request, unless the request's key is in it. */
export function maskText(text: string, key: Key): string {
  const plain = percentDecode(text);
  const shows =
    key.length >= DISTINCTIVE
      ? text.includes(key) || plain.includes(key)
      : key !== '' && plain === key;
  return shows ? REDACTED : text;
}

/**
 * A target that is safe to keep. It masks every place that a key can come from, whether or not this
 * request's did, the key itself wherever else it is, and parameters that are named like credentials.
 */
export function maskTarget(target: string, sources: readonly KeySource[], key: Key): string {
  const path = pathOf(target);
  if (key === target) return `/${REDACTED}`;
  const named = (from: string): string[] =>
    sources.flatMap((source) =>
      source.from === from && source.name !== null ? keyFromText(source.name) : [],
    );

  const segments = path.split('/');
  const patterns = named('path')
    .map((pattern) => pattern.split('/'))
    .filter((pattern) => matchesPattern(segments, pattern));
  const maskedPath =
    key === path
      ? `/${REDACTED}`
      : segments
          .map((segment, i) =>
            patterns.some((pattern) => pattern[i]?.startsWith(':'))
              ? REDACTED
              : maskText(segment, key),
          )
          .join('/');
  if (path === target) return maskedPath;

  const parameters = named('query');
  const pairs = target
    .slice(path.length + 1)
    .split('&')
    .map((pair) => {
      const equals = pair.indexOf('=');
      if (equals < 0) return maskText(pair, key);
      const name = percentDecode(pair.slice(0, equals));
      const secret = parameters.includes(name) || CREDENTIAL.test(name);
      return (
        pair.slice(0, equals + 1) + (secret ? REDACTED : maskText(pair.slice(equals + 1), key))
      );
    });
  return `${maskedPath}?${pairs.join('&')}`;
}
