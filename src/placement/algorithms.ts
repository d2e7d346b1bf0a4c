import { Jump } from './jump.js';
import { ketama, KETAMA_POINTS } from './ketama.js';
import { Modulo } from './modulo.js';
import { nginx, NGINX_POINTS } from './nginx.js';
import type { Member, Placement } from './placement.js';
import { Rendezvous } from './rendezvous.js';
import { pointCount, Ring } from './ring.js';
import { tierOf, Tiers } from './tiers.js';

export const ALGORITHM_NAMES = ['ring', 'nginx', 'ketama', 'jump', 'rendezvous', 'modulo'] as const;
export type AlgorithmName = (typeof ALGORITHM_NAMES)[number];

export interface HashSettings {
  readonly algorithm: AlgorithmName;
  readonly points: number;
  readonly probes: number;
}

export const DEFAULT_HASH: HashSettings = { algorithm: 'ring', points: 1024, probes: 8 };
export const MAX_MEMBERS = 10_000;
const MAX_POINTS = 20_000_000;

interface Algorithm {
  build(members: readonly Member[], hash: HashSettings): Placement;
  /** How many points a member of this weight adds to the table. */
  points(weight: number, hash: HashSettings): number;
  /** Roughly how many of the default ring's lookups one of its own is worth. */
  cost(members: number, hash: HashSettings): number;
  readonly weights: 'any' | 'whole' | 'none';
  /** Whether the order of the list decides who owns a key. */
  readonly ordered: boolean;
}

export const ALGORITHMS: Readonly<Record<AlgorithmName, Algorithm>> = {
  ring: {
    build: (members, { points, probes }) => new Ring(members, points, probes),
    points: (weight, { points }) => pointCount(weight, points),
    cost: (_, { probes }) => probes / 8,
    weights: 'any',
    ordered: false,
  },
  nginx: {
    build: nginx,
    points: (weight) => NGINX_POINTS * weight,
    cost: () => 1,
    weights: 'whole',
    ordered: false,
  },
  ketama: {
    build: ketama,
    points: () => KETAMA_POINTS,
    cost: () => 3,
    weights: 'any',
    ordered: false,
  },
  jump: {
    build: ({ length }) => new Jump(length),
    points: () => 0,
    cost: () => 1,
    weights: 'none',
    ordered: true,
  },
  rendezvous: {
    build: (members) => new Rendezvous(members),
    points: () => 0,
    cost: (members) => members / 16,
    weights: 'any',
    ordered: false,
  },
  modulo: {
    build: ({ length }) => new Modulo(length),
    points: () => 0,
    cost: () => 1,
    weights: 'none',
    ordered: true,
  },
};

/** Why an algorithm cannot honour a weight, if it cannot. */
export function whyNotWeight(algorithm: AlgorithmName, weight: number): string | undefined {
  const { weights } = ALGORITHMS[algorithm];
  if (weights === 'none' && weight !== 1) return `${algorithm} has no weights`;
  if (weights === 'whole' && !Number.isInteger(weight))
    return `${algorithm} has only whole weights`;
  return undefined;
}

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
