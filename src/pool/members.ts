import { createHash } from 'node:crypto';
import type { Config } from '../config/schema.js';
import { type Mode, nameOf } from '../config/upstreams.js';
import type { Endpoint } from '../net/dialer.js';
import { ALGORITHMS, type HashSettings } from '../placement/algorithms.js';
import type { Member } from '../placement/placement.js';

/** An upstream as the config describes it. */
export interface UpstreamSpec extends Member, Endpoint {
  readonly tier: number;
  readonly mode: Mode;
}

/** Leaves the tiers below it to SRV priorities. */
export const BACKUP_TIER = 65_536;

export function membersOf(config: Config): UpstreamSpec[] {
  return config.upstreams.map((entry) => {
    const { secure, host, port, path } = entry.url;
    return {
      name: nameOf(entry),
      weight: entry.weight,
      tier: entry.backup ? BACKUP_TIER : 0,
      mode: entry.mode,
      address: { secure, host, port, path },
      tls: entry.tls,
    };
  });
}

/** Equal for two lists that give equal placements, index for index. */
export function layoutOf(members: readonly Member[], hash: HashSettings): string {
  return digest([hash, members.map(({ name, weight, tier }) => [name, weight, tier])]);
}

/** Equal on replicas that place keys alike, whatever the order of their lists. */
export function fingerprintOf(members: readonly UpstreamSpec[], config: Config): string {
  const rows = members.map(({ name, weight, tier, mode }) =>
    JSON.stringify([name, weight, tier, mode]),
  );
  if (!ALGORITHMS[config.hash.algorithm].ordered) rows.sort();
  return digest([config.hash, config.key, rows]);
}

function digest(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16);
}
