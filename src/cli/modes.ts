import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { ModeChange, UpstreamStatus, Warning } from '../api.js';
import { DEFAULT_POOL } from '../config/pools.js';
import { duration } from '../config/scalars.js';
import type { Mode } from '../config/upstreams.js';
import { RingwayError } from '../errors.js';
import { percent } from '../telemetry/percent.js';
import {
  AdminClient,
  adminCommand,
  type AdminOptions,
  type AnyStatus,
  inPool,
  viewOf,
} from './admin-client.js';
import { flagIn, poolOption } from './config-option.js';
import { describeDrainTime, describeHeld } from './session-text.js';

const POLL_MS = 250;

interface Options extends AdminOptions {
  wait?: true;
  timeout?: number;
}

/** What `--wait` waits for. */
interface Goal {
  readonly help: string;
  readonly reached: string;
  /** What stands in the way, if anything does. */
  pending(upstream: UpstreamStatus, status: AnyStatus): string | false;
}

const DRAINED: Goal = {
  help: 'return only when it has nothing left',
  reached: 'is drained',
  pending({ name, mode, counts, elsewhere, drainsIn }, status) {
    if (mode === 'active') throw new RingwayError(`${name} was made active again`);
    const { store, problem } = status.holds ?? {};
    const requests = counts.inFlight + (counts.queued || 0) + (elsewhere?.inFlight ?? 0);
    const tunnels = counts.tunnels + (elsewhere?.tunnels ?? 0);
    // Older releases have no warnings, and no other problem.
    const lost = !status.warnings || warns(status, 'store-lost');
    const doubts = [
      // The holds that other replicas have made cannot be counted then.
      store === 'redis' && problem && `, and Redis is ${lost ? 'out of reach' : 'full'}`,
      warns(status, 'store-wiped') && ', and Redis has just lost data, so there may be more',
      elsewhere?.unaware && `, and is active on ${elsewhere.unaware} other replicas`,
    ].filter(Boolean);
    // Those of the cookie store, and of a direct key.
    const uncounted = counts.holds === 0 && Boolean(drainsIn);
    const holds = uncounted ? 'perhaps some' : counts.holds;
    const left = requests + tunnels + counts.holds + doubts.length > 0 || uncounted;
    return (
      left &&
      `still has ${holds} held keys, ${requests} requests and ${tunnels} tunnels${doubts.join('')}`
    );
  },
};

const UP: Goal = {
  help: 'return only when it is up',
  reached: 'is up',
  pending({ name, mode, health, why }) {
    if (mode !== 'active') throw new RingwayError(`${name} was made ${mode} again`);
    return health === 'down' && `is down (${why})`;
  },
};

export function modeCommands(program: Command): void {
  const define = (verb: string, description: string, mode: Mode, goal?: Goal): void => {
    const command = adminCommand(program, verb, description)
      .argument('<upstream>', 'its name or its URL')
      .addOption(poolOption());
    if (goal) {
      command
        .option('--wait', goal.help)
        .option(
          '--timeout <duration>',
          'wait, but exit 1 after this long, as in 10m',
          flagIn(duration(0)),
        );
    }
    command.action(async (name: string, options: Options) => {
      const client = new AdminClient(options);
      const change = await setMode(client, name, mode, options.pool);
      if (goal && (options.wait || options.timeout !== undefined))
        await waitFor(goal, client, change, options.timeout);
    });
  };
  define(
    'drain',
    'give an upstream no more keys, and let it finish what it has',
    'draining',
    DRAINED,
  );
  define('disable', 'give an upstream nothing, and close its tunnels', 'disabled');
  define('enable', 'make an upstream active again, once it has been probed', 'active', UP);
}

async function setMode(
  client: AdminClient,
  upstream: string,
  mode: Mode,
  pool: string | undefined,
): Promise<ModeChange> {
  const path = inPool(`/api/upstreams/${encodeURIComponent(upstream)}/mode`, pool);
  const change = await client.call<ModeChange>('PUT', path, { mode });
  const { name, moved, unserved } = change;
  const whole = await client.call<AnyStatus>('GET', '/api/status');
  const status = viewOf(whole, change.pool) ?? whole;
  const but = status.holds && mode !== 'disabled' ? ', but held ones stay until they are idle' : '';
  console.log(`${name} is ${mode}; about ${percent(moved)} of keys moved${but}`);
  const held = describeHeld(change);
  if (held) console.log(held);
  if (unserved > 0)
    console.error(`Warning: ${percent(unserved)} of keys have no upstream, and get 503.`);
  if (warns(status, 'store-lost'))
    console.error(
      'Warning: Redis is out of reach, so other replicas hear of this once it is back.',
    );
  return change;
}

function warns({ warnings }: AnyStatus, type: Warning['type']): boolean {
  return warnings?.some((warning) => warning.type === type) === true;
}

async function waitFor(
  goal: Goal,
  client: AdminClient,
  { name, pool = DEFAULT_POOL }: ModeChange,
  timeout = Infinity,
): Promise<void> {
  const deadline = performance.now() + timeout;
  for (let shown = ''; ; await sleep(POLL_MS)) {
    const status = viewOf(await client.call<AnyStatus>('GET', '/api/status'), pool);
    const upstream = status?.upstreams.find((candidate) => candidate.name === name);
    if (!upstream && goal === DRAINED) return console.log(`${name} has left the pool`);
    if (!upstream) throw new RingwayError(`${name} has left the pool`);
    const pending = goal.pending(upstream, status!);
    if (!pending) return console.log(`${name} ${goal.reached}`);
    if (shown === '' && upstream.drainsIn) console.log(describeDrainTime(name, upstream.drainsIn));
    if (performance.now() >= deadline) throw new RingwayError(`gave up: ${name} ${pending}`);
    if (pending !== shown) console.log(`${name} ${(shown = pending)}`);
  }
}
