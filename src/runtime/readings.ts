// What the status and the metrics say of a site's pools.
import { totalsOf } from '../admin/status.js';
import type { PoolStatus, PoolView, Status } from '../api.js';
import { DEFAULT_POOL } from '../config/pools.js';
import { routesOf } from '../config/site.js';
import { hasPools } from '../planning/site-plan.js';
import { fingerprintOf } from '../pool/members.js';
import { breathe } from '../system/timer.js';
import {
  addTally,
  emptyCounts,
  NO_POOL,
  NO_UPSTREAM,
  type SiteTally,
  type Tally,
} from '../telemetry/counts.js';
import type { PoolReadings, Readings } from '../telemetry/instruments.js';
import type { Site } from './site.js';

const BUSY_MS = 20;

type SiteReadings = Pick<Readings, 'pools' | 'own'> & {
  readonly status: PoolView & Pick<Status, 'pools'>;
  readonly stateProblem: string | undefined;
};

export async function readSite({ config, pools }: Site, tallies: SiteTally): Promise<SiteReadings> {
  const named = hasPools(config);
  const own = tallies.get(NO_POOL)?.get(NO_UPSTREAM) ?? emptyCounts();
  const reading: Promise<PoolReadings & { status: PoolStatus }>[] = [];
  let breathedAt = performance.now();
  for (const { name, match } of routesOf(config)) {
    const pool = pools.get(name)!;
    const counted = tallies.get(name);
    const tally: Tally = new Map([NO_UPSTREAM, ...pool.names].map((one) => [one, emptyCounts()]));
    addTally(tally, new Map([...(counted ?? [])].filter(([one]) => tally.has(one))));
    if (!named) addTally(tally, new Map([[NO_UPSTREAM, own]]));
    pool.survey();
    reading.push(
      pool.status(tally).then((view) => ({
        status: { name, match, ...view },
        labels: named ? { pool: name } : {},
        tally,
        joined: pool.pool.joined(),
        moved: pool.journal.moved,
      })),
    );
    // A pool that has changed takes milliseconds to sample, and requests must get their turns.
    if (!named || performance.now() - breathedAt < BUSY_MS) continue;
    await breathe();
    breathedAt = performance.now();
  }
  const readings = await Promise.all(reading);
  const all = readings.map(({ status }) => status);
  const stateProblem = [...pools.values()].map(({ state }) => state?.problem).find(Boolean);
  if (!named) return { status: viewOf(all[0]!), pools: readings, own, stateProblem };

  const empty: PoolView = {
    fingerprint: fingerprintOf([], config),
    algorithm: config.hash.algorithm,
    upstreams: [],
    unserved: 0,
    unrouted: totalsOf(own),
    holds: null,
    sessions: null,
    replicas: [],
    lookups: [],
    warnings: [],
  };
  const warnings = all.flatMap(({ name, warnings }) =>
    warnings.map(({ type, message }) => ({
      type,
      pool: name,
      message: `pool ${name}: ${message}`,
    })),
  );
  const first = all[0]!.name === DEFAULT_POOL ? viewOf(all[0]!) : empty;
  const status = { ...first, unrouted: totalsOf(own), warnings, pools: all };
  return { status, pools: readings, own, stateProblem };
}

function viewOf(status: PoolStatus): PoolView {
  const fields = Object.entries(status).filter(([field]) => field !== 'name' && field !== 'match');
  return Object.fromEntries(fields) as unknown as PoolView;
}
