import { formatHostPort } from '../config/addresses.js';
import type { Config } from '../config/schema.js';
import { nameOf, type UpstreamEntry } from '../config/upstreams.js';
import { RingwayError } from '../errors.js';
import { oversize } from '../placement/algorithms.js';
import { type Found, Lookups, type Memory } from './lookups.js';
import { fixedMembers, specOf, type UpstreamSpec } from './members.js';

/** RFC 2782 gives a record of weight 0 "a very small chance" beside others. */
const LEAST_SHARE = 0.01;

export interface Membership {
  readonly members: readonly UpstreamSpec[];
  /** What each `dns:` and `srv:` entry came to. With a problem, those are its last good members. */
  readonly lookups: readonly { name: string; members: number; problem?: string }[];
  /** For the next round. */
  readonly memory: Memory;
  readonly discovered: readonly UpstreamSpec[];
}

export const NO_MEMBERS: Membership = {
  members: [],
  lookups: [],
  memory: new Map(),
  discovered: [],
};

/** Turns a config's entries into members. It never fails: what it cannot look up stays as it was. */
export async function discover(config: Config, earlier = NO_MEMBERS): Promise<Membership> {
  const fixed = fixedMembers(config);
  const entries = config.upstreams.filter(({ url }) => url === null);
  if (entries.length === 0) return { ...NO_MEMBERS, members: fixed };

  const round = new Lookups(config.dns.servers, earlier.memory);
  const found = await Promise.all(
    entries.map((entry) => (entry.dns ? byAddress(entry, round) : byService(entry, round))),
  );
  round.cancel();

  const answers = found.flatMap(({ records }) => records);
  const tooMany = oversize([...fixed, ...answers], config.hash);
  // Sorted, so that shuffled answers change nothing. Of two with one name, the file's comes first.
  const discovered = tooMany === undefined ? answers.sort(byName) : earlier.discovered;
  const members = new Map(fixed.map((spec) => [spec.name, spec]));
  for (const spec of discovered) if (!members.has(spec.name)) members.set(spec.name, spec);
  const lookups = found.map(({ records, problem }, index) => ({
    name: nameOf(entries[index]!),
    members: records.length,
    problem: tooMany ?? problem,
  }));
  return { members: [...members.values()], lookups, memory: round.memory, discovered };
}

/** Throws if any lookup has failed. */
export function requireResolved({ lookups }: Membership): void {
  const failed = lookups.find(({ problem }) => problem !== undefined);
  if (failed) throw new RingwayError(`${failed.name} does not resolve: ${failed.problem!}`);
}

function byName(a: UpstreamSpec, b: UpstreamSpec): number {
  return (
    Number(a.name > b.name) - Number(a.name < b.name) || a.tier - b.tier || b.weight - a.weight
  );
}

async function byAddress(entry: UpstreamEntry, round: Lookups): Promise<Found<UpstreamSpec>> {
  const { host: hostname, port, secure } = entry.dns!;
  const { records, problem } = await round.addresses(hostname);
  const specs = [...new Set(records)].map((host) =>
    specOf(entry, formatHostPort({ host, port }), { secure, host, port, hostname }),
  );
  return { records: specs, problem };
}

async function byService(entry: UpstreamEntry, round: Lookups): Promise<Found<UpstreamSpec>> {
  const { name, secure } = entry.srv!;
  const { records, problem } = await round.targets(name);
  const priorities = [...new Set(records.map(({ priority }) => priority))].sort((a, b) => a - b);
  const specs = records.flatMap(({ name: hostname, host, port, priority, weight }) => {
    if (host === undefined) return [];
    // Relative to the heaviest. Kubernetes gives each of n pods 100/n, and a new pod must not
    // change the points of the others.
    const peers = records.filter((other) => other.priority === priority);
    const heaviest = Math.max(...peers.map((other) => other.weight));
    const share = heaviest === 0 ? 1 : Math.max(LEAST_SHARE, weight / heaviest);
    const spec = specOf(entry, `${hostname}:${port}`, { secure, host, port, hostname });
    return { ...spec, weight: spec.weight * share, tier: spec.tier + priorities.indexOf(priority) };
  });
  return { records: specs, problem };
}
