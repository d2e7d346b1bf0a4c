import type { Fields } from '../http/fields.js';
import type { Keyed } from '../routing/keys.js';
import { type Answer, ANSWERS, reflection } from './answers.js';
import { nominate, roleOf, without } from '../http/field-rules.js';
import type { Peer } from './peer.js';
import type { Trust } from './trust.js';

/** A request's head as any transport received it. */
export interface Received {
  readonly method: string;
  readonly target: string;
  readonly version: string;
  readonly fields: Fields;
  readonly peer: Peer;
}

/** A head that is fit to forward. */
export interface Request extends Keyed {
  readonly method: string;
  /** In origin form. */
  readonly target: string;
  /** All of the client's, to take a key from. */
  readonly fields: Fields;
  /** What an upstream gets, whichever it is: all but Host, the framing and Ringway-Home. */
  readonly forwarded: Fields;
  readonly host: string | undefined;
  /** Whether the client used https, as far as can be known. */
  readonly https: boolean;
  /** The size of the body, Infinity if it is chunked, or undefined if the head does not say. */
  readonly length: number | undefined;
  readonly expectsContinue: boolean;
  /** It signs in the connection that it goes on, and not only itself. */
  readonly signsIn: boolean;
  readonly peer: Peer;
}

/** A Node upstream drops fields past about 1,000 in silence, and the proxy's own come last. */
const MAX_FIELDS = 900;

/** RFC 9110 §7.2: a host and an optional port. */
const HOST = /^(\[[\da-fA-F:.]+\]|[\w.~!$&'()*+,;=%-]*)(:\d*)?$/;
/** RFC 4559 §6. */
const CONNECTION_LOGIN = /(^|,)\s*(ntlm|negotiate|kerberos)(\s|$)/i;
const ABSOLUTE_FORM = /^https?:\/\/([^/?#]+)(.*)$/is;

/** Applies the header rules in one pass, or gives the answer that ends the request here. */
export function readRequest(received: Received, trust: Trust): Request | Answer {
  const { method, version, peer } = received;
  let { target, fields } = received;
  if (method === 'CONNECT') return ANSWERS.connect;
  if (version !== '1.1' && version !== '1.0' && version !== '2') return ANSWERS.badVersion;
  if (fields.length > 2 * MAX_FIELDS) return ANSWERS.headTooLarge;

  const trusted = peer.isTrustedBy(trust);
  let forwarded: Fields = [];
  let named: Set<string> | undefined;
  let signsIn = false;
  let lastHop = false;
  let coding: string | undefined;
  let host, length, expectation, theirFor, theirHost, theirProto: string | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i]!;
    const value = fields[i + 1]!;
    switch (roleOf(name)) {
      case undefined:
        forwarded.push(name, value);
        break;
      case 'host':
        if (host !== undefined || !HOST.test(value)) return ANSWERS.badHost;
        host = value;
        break;
      case 'connection':
        named = nominate(named, value);
        break;
      case 'content-length':
        length = value;
        break;
      case 'transfer-encoding':
        coding = coding === undefined ? value : `${coding}, ${value}`;
        break;
      case 'expect':
        expectation = joined(expectation, value);
        break;
      case 'authorization':
        signsIn ||= CONNECTION_LOGIN.test(value);
        forwarded.push(name, value);
        break;
      case 'max-forwards': {
        // RFC 9110 §7.6.2.
        const counts = (method === 'OPTIONS' || method === 'TRACE') && /^\d+$/.test(value);
        lastHop ||= counts && Number(value) === 0;
        forwarded.push(name, counts ? `${Math.min(Number(value), 2 ** 31) - 1}` : value);
        break;
      }
      case 'x-forwarded-for':
        if (trusted) theirFor = joined(theirFor, value);
        break;
      case 'x-forwarded-host':
        if (trusted) theirHost = joined(theirHost, value);
        break;
      case 'x-forwarded-proto':
        if (trusted) theirProto = joined(theirProto, value);
        break;
      case 'forwarding':
        if (trusted) forwarded.push(name, value);
    }
  }

  if (host === undefined && version !== '1.0') return ANSWERS.badHost;
  if (coding !== undefined && (coding.toLowerCase() !== 'chunked' || version !== '1.1' || length)) {
    // RFC 9112 §6.1 and §6.3. Only a last coding of chunked tells where the body ends.
    const framed = version === '1.1' && /,\s*chunked$/i.test(coding) && !/chunked.*,/i.test(coding);
    return framed ? ANSWERS.unknownCoding : ANSWERS.badFraming;
  }
  if (length !== undefined && !Number.isSafeInteger(Number(length))) return ANSWERS.bodyTooLarge;
  // RFC 9110 §10.1.1: HTTP/1.0 has no expectations.
  const expects = version === '1.0' ? undefined : expectation?.toLowerCase();
  if (expects && expects !== '100-continue') return ANSWERS.badExpectation;

  if (!target.startsWith('/')) {
    if (target === '*' && method === 'OPTIONS') return ANSWERS.options;
    // RFC 9112 §3.2.2: the target's authority replaces Host. It has no say in where we connect.
    const [, authority, rest = ''] = ABSOLUTE_FORM.exec(target) ?? [];
    if (authority === undefined || !HOST.test(authority)) return ANSWERS.badTarget;
    host = authority;
    target = rest.startsWith('/') ? rest : `/${rest}`;
    fields = ['host', host, ...fields];
  }

  if (lastHop) return method === 'TRACE' ? reflection(received) : ANSWERS.options;

  // Before ours are added, so that Connection cannot be used to strip those.
  if (named) forwarded = without(forwarded, named);
  const proto = theirProto || peer.scheme;
  forwarded.push('X-Forwarded-For', joined(theirFor, peer.address), 'X-Forwarded-Proto', proto);
  const originalHost = theirHost || host;
  if (originalHost) forwarded.push('X-Forwarded-Host', originalHost);

  return {
    method,
    target,
    fields,
    forwarded,
    host,
    https: theirProto ? /^(https|wss)/i.test(theirProto) : peer.scheme === 'https',
    clientAddress: theirFor ? trust.clientBehind(peer.address, theirFor) : peer.address,
    length: coding !== undefined ? Infinity : length === undefined ? undefined : Number(length),
    expectsContinue: expects === '100-continue',
    signsIn,
    peer,
  };
}

function joined(list: string | undefined, item: string): string {
  return list ? `${list}, ${item}` : item;
}
