import { formatHostPort } from '../config/addresses.js';
import type { Config } from '../config/schema.js';
import { nameOf, type UpstreamEntry } from '../config/upstreams.js';
import { RingwayError } from '../errors.js';
import { oversize } from '../placement/algorithms.js';
import { attend, type Attendance, keptIn, mapRecords, NOBODY } from './attendance.js';
import { type Found, Lookups, type Memory, type Target } from './lookups.js';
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
  /** By entry, so that the members of one that leaves the file go with it. */
  readonly attendance: ReadonlyMap<string, Attendance<unknown>>;
  /** Why the members that `dns.keep` would keep are left out, if they are. */
  readonly crowded?: string;
}

/** What one entry comes to. */
interface Outcome {
  readonly answered: readonly UpstreamSpec[];
  readonly kept: readonly UpstreamSpec[];
  readonly attendance: Attendance<unknown>;
  readonly problem: string | undefined;
}

export const NO_MEMBERS: Membership = {
  members: [],
  lookups: [],
  memory: new Map(),
  discovered: [],
  attendance: new Map(),
};

/** Turns a config's entries into members. It never fails: what it cannot look up stays as it was. */
export async function discover(
  config: Config,
  earlier = NO_MEMBERS,
  now = performance.now(),
): Promise<Membership> {
  const fixed = fixedMembers(config);
  const entries = config.upstreams.filter(({ url }) => url === null);
  if (entries.length === 0) return { ...NO_MEMBERS, members: fixed };

  const round = new Lookups(config.dns.servers, earlier.memory);
  const found = await Promise.all(
    entries.map(async (entry) => {
      const past = earlier.attendance.get(nameOf(entry)) ?? NOBODY;
      const { keep } = config.dns;
      return entry.dns
        ? byAddress(
            entry,
            await round.addresses(entry.dns.host),
            past as Attendance<string>,
            keep,
            now,
          )
        : byService(
            entry,
            await round.targets(entry.srv!.name),
            past as Attendance<Target>,
            keep,
            now,
          );
    }),
  );
  round.cancel();

  const answers = found.flatMap(({ answered }) => answered);
  const absent = found.flatMap(({ kept }) => kept);
  const tooMany = oversize([...fixed, ...answers], config.hash);
  // Members that may be gone must not keep out those that are there.
  const crowded = tooMany ? undefined : oversize([...fixed, ...answers, ...absent], config.hash);
  const wanted = crowded ? answers : [...answers, ...absent];
  // Sorted, so that shuffled answers change nothing. Of two with one name, the file's comes first.
  const discovered = tooMany === undefined ? wanted.sort(byName) : earlier.discovered;
  const members = new Map(fixed.map((spec) => [spec.name, spec]));
  for (const spec of discovered) if (!members.has(spec.name)) members.set(spec.name, spec);
  const lookups = found.map(({ answered, kept, problem }, index) => ({
    name: nameOf(entries[index]!),
    members: answered.length + (crowded ? 0 : kept.length),
    problem: tooMany ?? problem,
  }));
  const attendance = new Map(lookups.map(({ name }, index) => [name, found[index]!.attendance]));
  const { memory } = round;
  return { members: [...members.values()], lookups, memory, discovered, attendance, crowded };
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

function byAddress(
  entry: UpstreamEntry,
  { records, problem, fresh }: Found<string>,
  past: Attendance<string>,
  keep: number,
  now: number,
): Outcome {
  const { host: hostname, port, secure } = entry.dns!;
  const nameAt = (host: string): string => formatHostPort({ host, port });
  const specAt = (host: string): UpstreamSpec =>
    specOf(entry, nameAt(host), { secure, host, port, hostname });
  const answer = new Map(records.map((host) => [nameAt(host), host]));
  const attendance = attend(past, fresh ? answer : undefined, keep, now);
  const kept = keptIn(attendance).map(specAt);
  return { answered: [...answer.values()].map(specAt), kept, attendance, problem };
}

function byService(
  entry: UpstreamEntry,
  { records, problem, fresh }: Found<Target>,
  past: Attendance<Target>,
  keep: number,
  now: number,
): Outcome {
  const { secure } = entry.srv!;
  const reachable = records.filter(({ host }) => host !== undefined);
  const answer = new Map(reachable.map((target) => [targetName(target), target]));
  // Only "no such service" is fresh and empty. It is no subset, so nobody outlasts it.
  const attendance = attend(
    reweigh(past, answer),
    fresh ? answer : undefined,
    answer.size === 0 ? 0 : keep,
    now,
  );
  const kept = keptIn(attendance);

  // The kept count too, or an answer without the heaviest or the first tier would shift the rest.
  const all = [...records, ...kept];
  const priorities = [...new Set(all.map(({ priority }) => priority))].sort((a, b) => a - b);
  const specFor = (target: Target): UpstreamSpec => {
    const { name: hostname, host, port, priority, weight } = target;
    // Relative to the heaviest. Kubernetes gives each of n pods 100/n, and a new pod must not
    // change the points of the others.
    const peers = all.filter((other) => other.priority === priority);
    const heaviest = Math.max(...peers.map((other) => other.weight));
    const share = heaviest === 0 ? 1 : Math.max(LEAST_SHARE, weight / heaviest);
    const spec = specOf(entry, targetName(target), { secure, host: host!, port, hostname });
    return { ...spec, weight: spec.weight * share, tier: spec.tier + priorities.indexOf(priority) };
  };
  return { answered: reachable.map(specFor), kept: kept.map(specFor), attendance, problem };
}

function targetName({ name, port }: Target): string {
  return `${name}:${port}`;
}

/** When equal weights all change together, as 100/n does, the absent stay equal to the rest. */
function reweigh(
  past: Attendance<Target>,
  answer: ReadonlyMap<string, Target>,
): Attendance<Target> {
  const rankOf = ({ priority, weight }: Target): string => `${priority} ${weight}`;
  const weights = new Map<string, number>();
  for (const [name, { weight }] of answer) {
    const was = past.sightings.get(name)?.record;
    if (!was) continue;
    const agreed = (weights.get(rankOf(was)) ?? weight) === weight;
    weights.set(rankOf(was), agreed ? weight : was.weight);
  }
  return mapRecords(past, (was) => ({ ...was, weight: weights.get(rankOf(was)) ?? was.weight }));
}
