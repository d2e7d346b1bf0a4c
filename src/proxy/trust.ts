import { BlockList, isIP } from 'node:net';
import type { Subnet } from '../config/addresses.js';
import { canonicalIpv6 } from '../http/proxy-protocol.js';

/** The peers whose word on a request's origin is believed. */
export class Trust {
  readonly #ranges: BlockList | undefined;

  constructor(subnets: readonly Subnet[]) {
    if (subnets.length === 0) return;
    this.#ranges = new BlockList();
    for (const { address, prefix } of subnets) {
      this.#ranges.addSubnet(address, prefix, familyOf(address));
    }
  }

  includes(address: string): boolean {
    return this.#ranges?.check(address, familyOf(address)) ?? false;
  }

  /**
   * The client behind a trusted peer: the last address in X-Forwarded-For that is not itself
   * trusted. Anything before that was written by the client.
   */
  clientBehind(peer: string, forwardedFor: string): string {
    let client = peer;
    for (const entry of forwardedFor.split(',').reverse()) {
      const address = entry.trim().replace(/^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2');
      if (isIP(address) === 0) break;
      client = plainAddress(isIP(address) === 6 ? asPeer(address) : address);
      if (!this.includes(client)) break;
    }
    return client;
  }
}

/** A listener on `::` sees 1.2.3.4 as ::ffff:1.2.3.4, which must be the same key. */
export function plainAddress(address: string): string {
  return address.toLowerCase().replace(/^::ffff:(?=\d+\.)/, '');
}

/** An IPv6 address as a socket would give it, zone included. */
function asPeer(text: string): string {
  const [address = '', zone] = text.split('%');
  const canonical = canonicalIpv6(address);
  return zone === undefined ? canonical : `${canonical}%${zone}`;
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}
