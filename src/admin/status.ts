import { formatUrl } from '../config/addresses.js';
import type { Census } from '../pool/census.js';
import { BACKUP_TIER } from '../pool/members.js';
import type { Pool } from '../pool/pool.js';
import { warmthOf } from '../pool/snapshot.js';
import { type Counts, emptyCounts, type Tally } from '../telemetry/counts.js';
import type { Status, UpstreamStatus } from '../api.js';

export function totalsOf({ requests, seconds }: Counts): Status['unrouted'] {
  const total = requests.reduce((sum, count) => sum + count, 0);
  return { requests: total, errors: requests.at(-1)!, aborted: requests[0]!, seconds };
}

export function describeUpstreams(
  pool: Pool,
  census: Census,
  tally: Tally,
  holds: ReadonlyMap<string, number>,
  timesLeft: ReadonlyMap<string, number>,
): UpstreamStatus[] {
  const shares = census.shares();
  return pool.snapshot.upstreams.map((state, index) => {
    const { name, address, weight, tier, health, mode } = state;
    const counts = tally.get(name) ?? emptyCounts();
    const { inFlight, queued, shed, tunnels, failures, retries, standIns, keyless } = counts;
    return {
      name,
      url: formatUrl(address),
      protocol: state.protocol,
      proxyProtocol: state.proxyProtocol ?? undefined,
      weight,
      backup: tier >= BACKUP_TIER,
      health,
      why: pool.why(name),
      mode,
      share: shares[index]!,
      warmth: warmthOf(state, Date.now()),
      drainsIn: mode === 'draining' ? timesLeft.get(name) : undefined,
      counts: {
        ...totalsOf(counts),
        inFlight,
        queued,
        shed,
        tunnels,
        holds: holds.get(name) ?? 0,
        failures,
        retries,
        standIns,
        keyless,
        ejections: pool.ejections(name),
      },
    };
  });
}
