import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, InvalidArgumentError } from 'commander';
import type { Status } from '../api.js';
import { parseDuration } from '../config/scalars.js';
import type { Mode } from '../config/upstreams.js';
import { RingwayError } from '../errors.js';
import { percent } from '../telemetry/percent.js';
import { AdminClient, adminCommand, type AdminOptions } from './admin-client.js';

const POLL_MS = 250;

export function modeCommands(program: Command): void {
  const define = (name: string, description: string): Command =>
    adminCommand(program, name, description).argument('<name>', "the upstream's name");

  define('drain', 'give an upstream no more keys, and let it finish what it has')
    .option('--wait', 'return only when it has nothing left')
    .option('--timeout <duration>', 'wait, but exit 1 after this long, as in 10m', duration)
    .action(async (name: string, options: AdminOptions & { wait?: true; timeout?: number }) => {
      const client = await setMode(name, 'draining', options);
      if (options.wait || options.timeout !== undefined)
        await drained(client, name, options.timeout);
    });
  define('disable', 'give an upstream nothing, and close its tunnels').action(
    async (name: string, options: AdminOptions) => {
      await setMode(name, 'disabled', options);
    },
  );
  define('enable', 'make an upstream active again').action(
    async (name: string, options: AdminOptions) => {
      await setMode(name, 'active', options);
    },
  );
}

function duration(text: string): number {
  try {
    return parseDuration(text);
  } catch {
    throw new InvalidArgumentError('It takes a duration with a unit, as in 90s or 10m.');
  }
}

async function setMode(name: string, mode: Mode, options: AdminOptions): Promise<AdminClient> {
  const client = new AdminClient(options);
  const path = `/api/upstreams/${encodeURIComponent(name)}/mode`;
  const { moved } = await client.call<{ moved: number }>('PUT', path, { mode });
  console.log(`${name} is ${mode}; ${percent(moved)} of keys moved`);
  return client;
}

async function drained(client: AdminClient, name: string, timeout = Infinity): Promise<void> {
  const deadline = performance.now() + timeout;
  for (let shown = ''; ; await sleep(POLL_MS)) {
    const { upstreams, holds: store } = await client.call<Status>('GET', '/api/status');
    const upstream = upstreams.find((candidate) => candidate.name === name);
    if (!upstream) return console.log(`${name} has left the pool`);
    if (upstream.mode === 'active') throw new RingwayError(`${name} was made active again`);
    const { inFlight, tunnels, holds } = upstream.counts;
    // Without Redis, the holds that other replicas have made cannot be counted.
    if (inFlight + tunnels + holds === 0 && !store?.problem)
      return console.log(`${name} is drained`);

    const left = `${name} still has ${holds} held keys, ${inFlight} requests and ${tunnels} tunnels${store?.problem ? ', and Redis is out of reach' : ''}`;
    if (performance.now() >= deadline) throw new RingwayError(`gave up: ${left}`);
    if (left !== shown) console.log((shown = left));
  }
}
