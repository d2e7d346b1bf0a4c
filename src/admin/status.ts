import { formatUrl } from '../config/addresses.js';
import type { Census } from '../pool/census.js';
import { BACKUP_TIER } from '../pool/members.js';
import type { Pool } from '../pool/pool.js';
import { warmthOf } from '../pool/snapshot.js';
import { emptyCounts, type Tally } from '../telemetry/counts.js';
import type { UpstreamStatus } from '../api.js';

export function describeUpstreams(
  pool: Pool,
  census: Census,
  tally: Tally,
  holds: ReadonlyMap<string, number>,
): UpstreamStatus[] {
  const shares = census.shares();
  return pool.snapshot.upstreams.map((state, index) => {
    const { name, address, weight, tier, health, mode } = state;
    const counts = tally.get(name) ?? emptyCounts();
    const [aborted = 0, ...byClass] = counts.requests;
    const { inFlight, tunnels, failures, retries, standIns, keyless, seconds } = counts;
    return {
      name,
      url: formatUrl(address),
      weight,
      backup: tier >= BACKUP_TIER,
      health,
      why: pool.why(name),
      mode,
      share: shares[index]!,
      warmth: warmthOf(state, Date.now()),
      counts: {
        requests: byClass.reduce((sum, count) => sum + count, aborted),
        errors: byClass.at(-1)!,
        aborted,
        inFlight,
        tunnels,
        holds: holds.get(name) ?? 0,
        failures,
        retries,
        standIns,
        keyless,
        seconds,
      },
    };
  });
}
