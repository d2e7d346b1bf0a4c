import {
  ALGORITHM_NAMES,
  type AlgorithmName,
  buildPlacement,
  type HashSettings,
  oversize,
  whyNotWeight,
} from '../placement/algorithms.js';
import type { Key } from '../placement/key.js';
import type { Member, Placement } from '../placement/placement.js';
import { sampleKey, sampleSize } from '../placement/sample.js';

/** Each upstream's keys as a multiple of its fair share: the most, and the standard deviation. */
export interface Balance {
  readonly fullest: number;
  readonly deviation: number;
}

/** Fractions of all keys that move when one upstream joins, is ejected, or leaves the list. */
export interface Moves {
  readonly add: number;
  readonly eject: number;
  readonly remove: number;
}

export interface Trial extends Balance, Moves {
  readonly algorithm: AlgorithmName;
  readonly keys: number;
  readonly bytes: number;
  readonly lookupNanoseconds: number;
}

export interface Simulation {
  readonly upstreams: number;
  readonly keys: number;
  /** K/n, for the upstreams that were added and lost. */
  readonly ideal: Moves;
  readonly algorithms: readonly Trial[];
  readonly skipped: readonly { algorithm: AlgorithmName; reason: string }[];
  readonly points: readonly (Balance & { points: number; probes: number })[];
}

const POINTS = [10, 40, 160, 1024, 4096];

/** Tries each algorithm on at least two members. The one that is lost is in the list's middle. */
export function simulate(members: readonly Member[], hash: HashSettings, keys: number): Simulation {
  const lost = (members.length - 1) >> 1;
  const total = totalWeight(members);
  const newcomer = { name: `${members[lost]!.name}+1`, weight: 1 };
  const algorithms: Trial[] = [];
  const skipped: Simulation['skipped'][number][] = [];

  for (const algorithm of ALGORITHM_NAMES) {
    const settings = { ...hash, algorithm };
    const reason =
      members.map(({ weight }) => whyNotWeight(algorithm, weight)).find(Boolean) ??
      oversize(members, settings);
    if (reason !== undefined) {
      skipped.push({ algorithm, reason });
      continue;
    }
    const placement = buildPlacement(members, settings);
    const owners = ownersOf(placement, sampleSize(settings, members.length, keys));
    const moved = (place: (key: Key) => number): number =>
      owners.filter((owner, index) => place(sampleKey(index)) !== owner).length / owners.length;
    const grown = buildPlacement([...members, newcomer], settings);
    const shrunk = buildPlacement(members.toSpliced(lost, 1), settings);
    algorithms.push({
      algorithm,
      keys: owners.length,
      ...balanceOf(members, owners),
      lookupNanoseconds: timeLookups(placement),
      add: moved((key) => grown.owner(key)),
      eject: moved((key) => placement.pick(key, (member) => member !== lost)),
      remove: moved((key) => {
        const member = shrunk.owner(key);
        return member < lost ? member : member + 1;
      }),
      bytes: placement.bytes,
    });
  }

  const points = POINTS.flatMap((points) =>
    [...new Set([1, hash.probes])].map((probes) => ({
      algorithm: 'ring' as const,
      points,
      probes,
    })),
  )
    .filter((ring) => oversize(members, ring) === undefined)
    .map((ring) => ({
      points: ring.points,
      probes: ring.probes,
      ...balanceOf(members, ownersOf(buildPlacement(members, ring), keys)),
    }));
  const lose = members[lost]!.weight / total;
  const ideal = { add: 1 / (total + 1), eject: lose, remove: lose };
  return { upstreams: members.length, keys, ideal, algorithms, skipped, points };
}

function ownersOf(placement: Placement, keys: number): Uint16Array {
  return new Uint16Array(keys).map((_, index) => placement.owner(sampleKey(index)));
}

function balanceOf(members: readonly Member[], owners: Uint16Array): Balance {
  const counts = members.map(() => 0);
  for (const owner of owners) counts[owner]!++;
  const perWeight = owners.length / totalWeight(members);
  const loads = counts.map((count, member) => count / (members[member]!.weight * perWeight));
  const variance = loads.reduce((sum, load) => sum + (load - 1) ** 2, 0) / loads.length;
  return { fullest: Math.max(...loads), deviation: Math.sqrt(variance) };
}

/** The best of a few rounds, over enough keys that a large table is not all in the cache. */
export function timeLookups(placement: Placement): number {
  const keys = Array.from({ length: 20_000 }, (_, index) =>
    Buffer.from(`session-${sampleKey(index)}`).toString(),
  );
  const owners = new Int32Array(keys.length);
  let best = Infinity;
  for (
    let round = 0, end = performance.now() + 500;
    round < 10 && performance.now() < end;
    round++
  ) {
    const start = performance.now();
    for (let index = 0; index < keys.length; index++) owners[index] = placement.owner(keys[index]!);
    best = Math.min(best, performance.now() - start);
  }
  return (best * 1e6) / keys.length;
}

function totalWeight(members: readonly Member[]): number {
  return members.reduce((sum, { weight }) => sum + weight, 0);
}
