import { type Fields, findField } from './fields.js';

/** What a field means to the proxy. Any other passes through untouched. */
export type Role =
  | 'host'
  | 'connection'
  | 'content-length'
  | 'transfer-encoding'
  | 'expect'
  | 'authorization'
  | 'max-forwards'
  | 'hop-by-hop'
  | 'x-forwarded-for'
  | 'x-forwarded-host'
  | 'x-forwarded-proto'
  | 'forwarding'
  | 'reserved';

const ROLES = new Map<string, Role>([
  ['host', 'host'],
  ['connection', 'connection'],
  ['content-length', 'content-length'],
  ['transfer-encoding', 'transfer-encoding'],
  ['expect', 'expect'],
  ['authorization', 'authorization'],
  ['max-forwards', 'max-forwards'],
  // RFC 9110 §7.6.1 and §11.7.
  ['keep-alive', 'hop-by-hop'],
  ['proxy-authenticate', 'hop-by-hop'],
  ['proxy-authorization', 'hop-by-hop'],
  ['proxy-connection', 'hop-by-hop'],
  ['te', 'hop-by-hop'],
  ['upgrade', 'hop-by-hop'],
  ['http2-settings', 'hop-by-hop'],
  ['x-forwarded-for', 'x-forwarded-for'],
  ['x-forwarded-host', 'x-forwarded-host'],
  ['x-forwarded-proto', 'x-forwarded-proto'],
  ['forwarded', 'forwarding'],
]);

/** CGI and its heirs read `_` as `-`, so X_Forwarded_For would pass there for the real field. */
const RESERVED = /^(ringway[-_]|x[-_]forwarded[-_])/;

const [R, X] = ['r', 'x'].map((letter) => 1 << letter.charCodeAt(0));
/** By a name's length, a bit for each letter that a name with a role can start with. */
const INITIALS = new Int32Array(32);
for (const name of ROLES.keys()) INITIALS[name.length]! |= 1 << name.charCodeAt(0);

export function roleOf(name: string): Role | undefined {
  // Most names are ruled out without being copied or hashed. A shift takes the low five bits, which
  // are the same in either case.
  const initial = 1 << name.charCodeAt(0);
  const mayBeReserved = initial === R ? name.length > 7 : initial === X && name.length > 11;
  if (!mayBeReserved && !((INITIALS[name.length] ?? 0) & initial)) return undefined;
  const lower = name.toLowerCase();
  const role = ROLES.get(lower);
  if (role !== undefined || !RESERVED.test(lower)) return role;
  return lower.startsWith('x-') && !lower.includes('_') ? 'forwarding' : 'reserved';
}

/** The two usual values of Connection, which name no field that would otherwise stay. */
const PLAIN_CONNECTION = /^(keep-alive|close)$/i;

/** Adds the fields that a Connection value names, if any, to those named so far. */
export function nominate(named: Set<string> | undefined, value: string): Set<string> | undefined {
  if (PLAIN_CONNECTION.test(value)) return named;
  named ??= new Set();
  for (const token of value.split(',')) named.add(token.trim().toLowerCase());
  return named;
}

export function without(fields: Fields, names: ReadonlySet<string>): Fields {
  return fields.filter((_, index) => !names.has(fields[index & ~1]!.toLowerCase()));
}

const TRAILER = new Set(['trailer']);

/** Those that have no say in framing, routing or identity (RFC 9110 §6.5.1). */
export function requestTrailers(fields: Fields): Fields {
  return fields.length === 0
    ? fields
    : fields.filter((_, i) => roleOf(fields[i & ~1]!) === undefined);
}

/** Only a chunked body can have the trailers that this field announces. */
export function withoutTrailer(fields: Fields): Fields {
  return findField(fields, 'trailer') < fields.length ? without(fields, TRAILER) : fields;
}

/** For a status that may not state a length, of fields that `responseFields` made. */
export function withoutLength(fields: Fields): Fields {
  return lengthOf(fields) === undefined ? fields : fields.slice(0, -2);
}

/** An upstream's fields as the client gets them, with the proxy's own added. */
export function responseFields(received: Fields, added?: Readonly<Fields>): Fields {
  let fields: Fields = [];
  let named: Set<string> | undefined;
  let length = -1;
  for (let i = 0; i < received.length; i += 2) {
    const role = roleOf(received[i]!);
    if (role === 'content-length') length = i;
    else if (role === 'connection') named = nominate(named, received[i + 1]!);
    else if (role !== 'hop-by-hop' && role !== 'transfer-encoding') {
      fields.push(received[i]!, received[i + 1]!);
    }
  }
  if (named) fields = without(fields, named);
  if (added) fields.push(...added);
  // Last, where `lengthOf` finds it without a search.
  if (length >= 0) fields.push(received[length]!, received[length + 1]!);
  return fields;
}

/** RFC 9110 §15.5.22: a 426 must name the protocols that it asks for, as this hop's own. */
export function upgradeDemanded(received: Fields): Fields {
  const protocols = received.filter((_, i) => i % 2 === 1 && /^upgrade$/i.test(received[i - 1]!));
  return protocols.length > 0 ? ['Upgrade', protocols.join(', '), 'Connection', 'Upgrade'] : [];
}

/** The Content-Length of fields that `responseFields` made, or of an Answer's. */
export function lengthOf(fields: Readonly<Fields>): number | undefined {
  const name = fields[fields.length - 2];
  const stated = name?.length === 14 && name.toLowerCase() === 'content-length';
  return stated ? Number(fields[fields.length - 1]) : undefined;
}
