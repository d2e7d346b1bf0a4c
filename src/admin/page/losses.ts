import type { PoolStatus } from '../../api.js';

export const LATELY = 'in the last 5 min';

export const recentlyLost = ({ sessions }: PoolStatus): number => sessions?.recent.lost ?? 0;

/** The milliseconds since its last loss, or Infinity. */
export const quietFor = ({ sessions }: PoolStatus): number => sessions?.recent.quietFor ?? Infinity;

export const isLosing = (pool: PoolStatus): boolean => quietFor(pool) < 60_000;
