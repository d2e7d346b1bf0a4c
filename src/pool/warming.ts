import { type UpstreamState, warmthOf } from './snapshot.js';

/**
 * Begins a slow start for each upstream that has just begun to take keys, and carries on those under
 * way. It takes a warm peer to serve the rest of the keys meanwhile, so there is none at the proxy's
 * own start, nor for the first upstream to come back.
 */
export function withWarming(
  states: UpstreamState[],
  earlier: readonly UpstreamState[],
  length: number,
  now: number,
): UpstreamState[] {
  if (length === 0) return states;
  const serving = new Map(earlier.filter(takesKeys).map((state) => [state.name, state]));
  const stayers = states.filter((state) => takesKeys(state) && serving.has(state.name));
  const warmTiers = new Set(
    stayers.filter(({ name }) => warmthOf(serving.get(name)!, now) === 1).map(({ tier }) => tier),
  );
  return states.map((state) => {
    if (!takesKeys(state) || !warmTiers.has(state.tier)) return state;
    const before = serving.get(state.name);
    return { ...state, warming: before ? before.warming : { from: now, until: now + length } };
  });
}

function takesKeys({ health, mode }: UpstreamState): boolean {
  return health === 'up' && mode === 'active';
}
