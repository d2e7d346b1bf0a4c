import { hash } from 'node:crypto';
import { isIP } from 'node:net';
import { type Address, type HostPort, reaches } from '../config/addresses.js';
import type { Config } from '../config/schema.js';
import { type Mode, nameOf, type UpstreamEntry } from '../config/upstreams.js';
import { RingwayError } from '../errors.js';
import type { Endpoint } from '../upstream/dialer.js';
import { ALGORITHMS } from '../placement/algorithms.js';
import type { Member } from '../placement/placement.js';

/** An upstream as the config describes it. */
export interface UpstreamSpec extends Member, Endpoint {
  readonly tier: number;
  readonly mode: Mode;
  readonly maxRequests: number | null;
  readonly protocol: UpstreamEntry['protocol'];
  readonly proxyProtocol: UpstreamEntry['proxyProtocol'];
}

/** Leaves the tiers below it to SRV priorities. */
export const BACKUP_TIER = 65_536;

export function specOf(
  { weight, backup, mode, tls, maxRequests, protocol, proxyProtocol }: UpstreamEntry,
  name: string,
  address: Address,
): UpstreamSpec {
  const tier = backup ? BACKUP_TIER : 0;
  return { name, weight, tier, mode, address, tls, maxRequests, protocol, proxyProtocol };
}

/** The members that the file itself lists. */
export function fixedMembers(config: Config): UpstreamSpec[] {
  return config.upstreams.flatMap((entry) => {
    if (!entry.url) return [];
    const { secure, host, port, path } = entry.url;
    const spec = specOf(entry, nameOf(entry), { secure, host, port, path });
    const { servers } = config.dns;
    const looksUp = servers.length > 0 && path === undefined && !isIP(host);
    return looksUp ? { ...spec, dnsServers: servers } : spec;
  });
}

/** Equal on replicas that place keys alike, whatever the order of their lists. */
export function fingerprintOf(members: readonly UpstreamSpec[], config: Config): string {
  const rows = members.map(({ name, weight, tier, mode }) =>
    JSON.stringify([name, weight, tier, mode]),
  );
  if (!ALGORITHMS[config.hash.algorithm].ordered) rows.sort();
  return hash('sha256', JSON.stringify([config.hash, config.key, rows])).slice(0, 16);
}

/** An app's usual port may be the proxy's too, and with the app stopped nothing else would tell. */
export function refuseLoop(bound: HostPort, members: readonly UpstreamSpec[]): void {
  const own = members.find(({ address }) => address.path === undefined && reaches(address, bound));
  if (own)
    throw new RingwayError(
      `the upstream ${own.name} is where the proxy itself listens; set listen to another port`,
    );
}
