import type { Fields } from './fields.js';

/** RFC 9110 §7.8: a name, and perhaps a version. */
const PROTOCOL = /^[\w!#$%&'*+.^`|~-]+(\/[\w!#$%&'*+.^`|~-]+)?$/;
/** These go on to carry HTTP requests, which in a tunnel would pass every rule of the proxy's. */
const CARRIES_HTTP = /^(h2c?(-\w+)?|http|tls)(\/|$)/i;

/** What the Upgrade fields list. */
export function protocolsIn(fields: Fields): string[] {
  return fields
    .filter((_, i) => i % 2 === 1 && fields[i - 1]!.toLowerCase() === 'upgrade')
    .flatMap((value) => value.split(','))
    .map((protocol) => (isWebSocket(protocol.trim()) ? 'websocket' : protocol.trim()))
    .filter(Boolean);
}

export function isWebSocket(protocol: string): boolean {
  return protocol.toLowerCase() === 'websocket';
}

export function mayBeTunnelled(protocol: string): boolean {
  return PROTOCOL.test(protocol) && !CARRIES_HTTP.test(protocol);
}

/** Whether a 101 names some protocol, and none that was not offered. */
export function wereOffered(chosen: readonly string[], offered: readonly string[]): boolean {
  const known = new Set(offered.map((protocol) => protocol.toLowerCase()));
  return chosen.length > 0 && chosen.every((protocol) => known.has(protocol.toLowerCase()));
}
