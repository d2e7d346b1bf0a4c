import type { Command } from 'commander';
import { describeMatch } from '../config/match.js';
import { DEFAULT_POOL } from '../config/pools.js';
import { describeOverruled } from '../config/problems.js';
import { choosePool } from '../config/site.js';
import { percent } from '../telemetry/percent.js';
import {
  AdminClient,
  adminCommand,
  type AdminOptions,
  type AnyStatus,
  viewOf,
} from './admin-client.js';
import { poolOption } from './config-option.js';
import { count, table } from './output.js';
import { describeSessions } from './session-text.js';

export function statusCommand(program: Command): void {
  adminCommand(program, 'status', "show a running proxy's upstreams")
    .addOption(poolOption())
    .option('--json', "print the API's answer")
    .action(async (options: AdminOptions & { json?: true }) => {
      const status = narrow(
        await new AdminClient(options).call('GET', '/api/status'),
        options.pool,
      );
      console.log(options.json ? JSON.stringify(status, null, 2) : describe(status));
      if (options.json) return;
      for (const { type, message } of status.warnings ?? [])
        if (type !== 'store-lost') console.error(`\nWarning: ${message}`);
    });
}

function narrow(status: AnyStatus, pool: string | undefined): AnyStatus {
  if (pool === undefined) return status;
  choosePool(status.pools?.map(({ name }) => name) ?? [DEFAULT_POOL], pool, '--pool');
  return { ...viewOf(status, pool)!, pools: status.pools?.filter(({ name }) => name === pool) };
}

function describe(status: AnyStatus): string {
  const { url, pools, reload, restartNeeded, overruled = [] } = status;
  const each = pools?.map((pool) =>
    describePool(`Pool ${pool.name}, for ${describeMatch(pool.match)}`, { ...status, ...pool }),
  );
  return [
    ...(each ? [url, ...each] : [describePool(url, status)]),
    overruled.length > 0 && describeOverruled(overruled),
    reload?.ok === false &&
      `The last reload failed, and the old config stays:\n${reload.errors.join('\n')}`,
    restartNeeded.length > 0 && `Waiting for a restart: ${restartNeeded.join(', ')}`,
  ]
    .filter(Boolean)
    .join('\n\n');
}

function describePool(title: string, status: AnyStatus): string {
  const {
    algorithm,
    fingerprint,
    upstreams,
    lookups,
    holds,
    unserved,
    sessions,
    warnings,
    replicas,
  } = status;
  const rows = upstreams.map(({ name, health, mode, share, counts, why }) => [
    name,
    health,
    mode,
    percent(share),
    ...[counts.requests, counts.errors, counts.inFlight, counts.tunnels, counts.holds].map(count),
    why,
  ]);
  const heads = [
    'upstream',
    'health',
    'mode',
    'keys',
    'requests',
    'errors',
    'in flight',
    'tunnels',
    'holds',
    'why',
  ];
  return [
    `${title}, algorithm ${algorithm}, fingerprint ${fingerprint}`,
    table([heads, ...rows], 'lllrrrrrrl'),
    holds &&
      sessions &&
      describeSessions(holds.store === 'cookie' ? undefined : holds.keys, sessions),
    replicas?.length &&
      table(
        [
          ['replica', 'process', 'version', 'fingerprint'],
          ...replicas.map((one) => [
            one.self ? `${one.host} (this one)` : one.host,
            `${one.pid}`,
            one.version,
            one.fingerprint,
          ]),
        ],
        'lrll',
      ),
    unserved > 0 && `${percent(unserved)} of keys have no upstream, and get 503`,
    // A release without warnings has no state folder either, so its problem is with Redis.
    (warnings?.some(({ type }) => type === 'store-lost') ?? true) &&
      holds?.problem &&
      `Redis is out of reach (${holds.problem}), so holds are local for now`,
    ...lookups.map(
      ({ name, members, problem }) =>
        problem &&
        `${name} does not resolve (${problem}), and ${members === 0 ? 'has no' : 'keeps its last good'} members`,
    ),
  ]
    .filter(Boolean)
    .join('\n\n');
}
