import type { Member, Placement } from './placement.js';
import { pointCount, Ring } from './ring.js';
import { tierOf, Tiers } from './tiers.js';

export const ALGORITHM_NAMES = ['ring'] as const;
export type AlgorithmName = (typeof ALGORITHM_NAMES)[number];

export interface HashSettings {
  readonly algorithm: AlgorithmName;
  readonly points: number;
  readonly probes: number;
}

export const DEFAULT_HASH: HashSettings = { algorithm: 'ring', points: 1024, probes: 8 };
export const MAX_MEMBERS = 10_000;
export const MAX_POINTS = 20_000_000;

interface Algorithm {
  build(members: readonly Member[], hash: HashSettings): Placement;
  /** How many points a member of this weight adds to the table. */
  points(weight: number, hash: HashSettings): number;
  readonly weights: 'any' | 'whole' | 'none';
  /** Whether the order of the list decides who owns a key. */
  readonly ordered: boolean;
}

export const ALGORITHMS: Readonly<Record<AlgorithmName, Algorithm>> = {
  ring: {
    build: (members, { points, probes }) => new Ring(members, points, probes),
    points: (weight, { points }) => pointCount(weight, points),
    weights: 'any',
    ordered: false,
  },
};

export function buildPlacement(members: readonly Member[], hash: HashSettings): Placement {
  const build = (tier: readonly Member[]): Placement =>
    ALGORITHMS[hash.algorithm].build(tier, hash);
  return new Set(members.map(tierOf)).size === 1 ? build(members) : new Tiers(members, build);
}

/** Why these members are too many to build a placement from, if they are. */
export function oversize(
  members: readonly Pick<Member, 'weight'>[],
  hash: HashSettings,
): string | undefined {
  if (members.length > MAX_MEMBERS) {
    return `found ${members.length} upstreams; allowed: at most ${MAX_MEMBERS}`;
  }
  const algorithm = ALGORITHMS[hash.algorithm];
  const points = members.reduce((sum, { weight }) => sum + algorithm.points(weight, hash), 0);
  if (points <= MAX_POINTS) return undefined;
  return `the weights come to ${points} points; allowed: at most ${MAX_POINTS}. Scale them down`;
}
