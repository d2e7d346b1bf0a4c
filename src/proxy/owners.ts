import type { Ends } from '../http/proxy-protocol.js';
import type { Owner } from '../upstream/connection-pool.js';
import type { Peer } from './peer.js';
import type { Request } from './request.js';
import type { Upstream } from './upstream.js';

/** Of the users on one balancer's connection, this many keep their connections to upstreams. */
const MAX_GUESTS = 16;

/** A client that a trusted balancer has named in X-Forwarded-For, which gives no port. */
class Guest implements Owner {
  readonly ends: Ends;
  #closeListeners: (() => void)[] | undefined = [];

  constructor(address: string, { ends }: Peer) {
    const destination = ends?.destination ?? { address: '0.0.0.0', port: 0 };
    this.ends = { source: { address, port: 0 }, destination };
  }

  onClose(listener: () => void): void {
    if (this.#closeListeners) this.#closeListeners.push(listener);
    else listener();
  }

  close(): void {
    for (const listener of this.#closeListeners ?? []) listener();
    this.#closeListeners = undefined;
  }
}

/** By address, the latest last. */
const guestsByPeer = new WeakMap<Peer, Map<string, Guest>>();

/**
 * Whose connections to this upstream a request may use. Where those name their client, the users
 * that a balancer sends on one connection must not share them.
 */
export function ownerOf({ peer, clientAddress }: Request, { dialer }: Upstream): Owner {
  if (!dialer.namesClients || clientAddress === peer.address) return peer;
  const guests = guestsOf(peer);
  const guest = guests.get(clientAddress) ?? new Guest(clientAddress, peer);
  guests.delete(clientAddress);
  guests.set(clientAddress, guest);
  if (guests.size > MAX_GUESTS) {
    const [address, oldest] = guests.entries().next().value!;
    guests.delete(address);
    oldest.close();
  }
  return guest;
}

function guestsOf(peer: Peer): Map<string, Guest> {
  const known = guestsByPeer.get(peer);
  if (known) return known;
  const guests = new Map<string, Guest>();
  guestsByPeer.set(peer, guests);
  peer.onClose(() => guests.forEach((guest) => guest.close()));
  return guests;
}
