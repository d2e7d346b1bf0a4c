// HAProxy's PROXY protocol: a header, ahead of all else on a connection, that says whose it is.
import { isIP, isIPv4, SocketAddress } from 'node:net';

export type ProxyVersion = 'v1' | 'v2';

export interface End {
  readonly address: string;
  readonly port: number;
}

/** Where a client's connection came from, and where it went. */
export interface Ends {
  readonly source: End;
  readonly destination: End;
}

export interface ProxyHeader {
  /** In bytes. */
  readonly size: number;
  /** Undefined if it names no client, as in a health check. */
  readonly ends: Ends | undefined;
}

/** Its message completes the sentence "The header ...". */
export class BadProxyHeader extends Error {}

const V1 = Buffer.from('PROXY ');
const V1_MAX = 107;
const V1_LINE = /^PROXY TCP([46]) ([\da-fA-F:.]+) ([\da-fA-F:.]+) (0|[1-9]\d*) (0|[1-9]\d*)$/;

const V2 = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
/** The signature, a command, a transport, and the length of the rest. */
const V2_FIXED = 16;
const V2_MAX = 4096;
const [LOCAL, PROXY] = [0x20, 0x21];
const [UNSPECIFIED, TCP4, TCP6] = [0x00, 0x11, 0x21];
/** UDP and Unix sockets are valid too, but have no address that a client could be known by. */
const NAMELESS = new Set([UNSPECIFIED, 0x12, 0x22, 0x31, 0x32]);

/** The version that a connection begins with. Undefined while too little has come to tell. */
export function proxyVersionOf(bytes: Buffer): ProxyVersion | 'none' | undefined {
  const signature = bytes[0] === V1[0] ? V1 : V2;
  const length = Math.min(bytes.length, signature.length);
  if (signature.compare(bytes, 0, length, 0, length) !== 0) return 'none';
  if (length < signature.length) return undefined;
  return signature === V1 ? 'v1' : 'v2';
}

/** Undefined until all of it has come. It throws as soon as the bytes cannot be a header. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  const version = proxyVersionOf(bytes);
  if (version === 'none') throw new BadProxyHeader('is missing');
  return version && (version === 'v1' ? parseV1(bytes) : parseV2(bytes));
}

function parseV1(bytes: Buffer): ProxyHeader | undefined {
  const text = bytes.toString('latin1', 0, V1_MAX);
  const size = text.indexOf('\n') + 1;
  if (size === 0 && text.length < V1_MAX) return undefined;
  if (size === 0) throw new BadProxyHeader(`is over ${V1_MAX} bytes`);
  if (text[size - 2] !== '\r') throw new BadProxyHeader('does not end in CRLF');
  const line = text.slice(0, size - 2);
  if (/^PROXY UNKNOWN( |$)/.test(line)) return { size, ends: undefined };

  const [, family, from = '', to = '', fromPort, toPort] = V1_LINE.exec(line) ?? [];
  const end = (address: string, port: number): End => {
    if (isIP(address) !== Number(family) || port > 65_535)
      throw new BadProxyHeader('has no valid addresses and ports');
    return { address: family === '4' ? address : canonicalIpv6(address), port };
  };
  const ends = { source: end(from, Number(fromPort)), destination: end(to, Number(toPort)) };
  return { size, ends };
}

function parseV2(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < V2_FIXED) return undefined;
  const [command, transport] = [bytes[12]!, bytes[13]!];
  const size = V2_FIXED + bytes.readUInt16BE(14);
  if (command !== LOCAL && command !== PROXY)
    throw new BadProxyHeader('has an unknown version or command');
  if (size > V2_MAX) throw new BadProxyHeader(`is over ${V2_MAX} bytes`);
  if (bytes.length < size) return undefined;
  if (command === LOCAL || NAMELESS.has(transport)) return { size, ends: undefined };
  if (transport !== TCP4 && transport !== TCP6)
    throw new BadProxyHeader('has an unknown transport');

  // Two addresses and two ports. Whatever follows them is TLVs, of which none is needed.
  const width = transport === TCP4 ? 4 : 16;
  const ports = V2_FIXED + 2 * width;
  if (size < ports + 4) throw new BadProxyHeader('is too short for its addresses');
  const end = (index: number): End => ({
    address: addressIn(bytes.subarray(V2_FIXED + index * width, V2_FIXED + (index + 1) * width)),
    port: bytes.readUInt16BE(ports + 2 * index),
  });
  return { size, ends: { source: end(0), destination: end(1) } };
}

/** With no ends, it says that the connection is the sender's own. */
export function proxyHeader(version: ProxyVersion, ends: Ends | undefined): Buffer {
  if (!ends)
    return version === 'v1' ? Buffer.from('PROXY UNKNOWN\r\n') : v2(LOCAL, UNSPECIFIED, []);
  const both = [ends.source, ends.destination];
  // A header has one family, and no room for a zone.
  const v4 = both.every(({ address }) => isIPv4(address));
  const addresses = both.map(({ address }) => (v4 ? address : asIpv6(address)));
  const ports = both.map(({ port }) => port);
  if (version === 'v1')
    return Buffer.from(`PROXY TCP${v4 ? 4 : 6} ${[...addresses, ...ports].join(' ')}\r\n`);
  return v2(PROXY, v4 ? TCP4 : TCP6, [...addresses.flatMap(octetsOf), ...ports.flatMap(twoOctets)]);
}

function v2(command: number, transport: number, rest: number[]): Buffer {
  return Buffer.from([...V2, command, transport, ...twoOctets(rest.length), ...rest]);
}

function twoOctets(value: number): number[] {
  return [value >> 8, value & 0xff];
}

function octetsOf(address: string): number[] {
  if (isIPv4(address)) return address.split('.').map(Number);
  const [before = [], after = []] = address.split('::').map((half) =>
    half
      .split(':')
      .filter(Boolean)
      .flatMap((group) => (isIPv4(group) ? octetsOf(group) : twoOctets(parseInt(group, 16)))),
  );
  return [...before, ...Array<number>(16 - before.length - after.length).fill(0), ...after];
}

function addressIn(octets: Buffer): string {
  if (octets.length === 4) return octets.join('.');
  return canonicalIpv6(octets.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
}

function asIpv6(address: string): string {
  return isIPv4(address) ? `::ffff:${address}` : address.split('%')[0]!;
}

/** Of the many spellings of an IPv6 address, the one that a socket gives. */
export function canonicalIpv6(address: string): string {
  return new SocketAddress({ address, family: 'ipv6' }).address;
}
