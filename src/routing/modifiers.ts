import { isRecord } from '../config/document.js';
import { firstGroupOf } from '../config/patterns.js';
import { type Key, keyFromText } from '../placement/key.js';

type Modify = (value: Key) => Key;

/** Turns a source's value into its key. Undefined if the value is the key. */
export function modifierFor({
  claim,
  match,
}: {
  claim?: string | null;
  match?: string | null;
}): Modify | undefined {
  const steps = [
    claim && ((value: Key) => claimOf(value, claim)),
    match && firstGroupOf(match),
  ].filter((step) => typeof step === 'function');
  if (steps.length === 0) return undefined;
  return (value) => steps.reduce((key, step) => key && step(key), value);
}

/** Read and not verified: it steers the request, and the upstream decides what it grants. */
function claimOf(token: Key, name: string): Key {
  const [, payload, signature] = token.split('.', 3);
  if (signature === undefined) return '';
  try {
    const claims: unknown = JSON.parse(Buffer.from(payload!, 'base64url').toString());
    // A name may have dots of its own, as a URL does.
    const value = fieldOf(claims, name) ?? name.split('.').reduce(fieldOf, claims);
    return typeof value === 'string' || typeof value === 'number' ? keyFromText(`${value}`) : '';
  } catch {
    return '';
  }
}

function fieldOf(parent: unknown, name: string): unknown {
  return isRecord(parent) && Object.hasOwn(parent, name) ? parent[name] : undefined;
}
