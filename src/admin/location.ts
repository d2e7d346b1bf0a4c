import type { Location } from '../api.js';
import type { Key } from '../placement/key.js';
import { fallbackOrder } from '../placement/placement.js';
import type { Snapshot } from '../pool/snapshot.js';
import { Router } from '../routing/router.js';

const MOST_FALLBACKS = 10;

function locateNamed(router: Router, key: Key, named: string): Location {
  const { upstreams } = router.snapshot;
  const refuses = upstreams.some(({ name, fault }) => name === named && fault === 'refusing');
  const route = router.direct(key, named, refuses ? [named] : undefined);
  const upstream = route ? upstreams[route.member]!.name : null;
  const why = `it names ${named}${upstream === named ? '' : ', which is out'}`;
  return {
    owner: named,
    held: null,
    upstream,
    reason: route?.reason ?? 'unavailable',
    why,
    order: [named],
  };
}

/** Where a request with this key would go now, and why. It changes nothing. */
export function locate(snapshot: Snapshot, key: Key, held: string | undefined): Location {
  const { upstreams, placement } = snapshot;
  const owner = upstreams[placement.owner(key)];
  const router = new Router(snapshot);
  const named = snapshot.config.key.some(({ direct }) => direct) ? router.named(key) : undefined;
  if (named !== undefined) return locateNamed(router, key, named);
  const holder = held && router.latestName(held);
  const holding = upstreams.find(({ name }) => name === holder);
  // One that refuses is tried during its grace, but it is the next attempt that gets an answer.
  const fault = holding?.health === 'down' ? holding.fault : undefined;
  const met = fault === 'refusing' ? fault : undefined;
  const route = router.route(key, met && [holding!.name], held);
  const upstream = route ? upstreams[route.member]!.name : null;
  const order = fallbackOrder(placement, key, () => true, MOST_FALLBACKS).map(
    (member) => upstreams[member]!.name,
  );

  let why = 'the pool has no upstreams';
  if (owner) {
    const state = `its owner ${owner.name} is ${owner.mode === 'active' ? owner.health : owner.mode}`;
    if (!route) {
      const cause = holder ? `it is held on ${holder}, which is out` : state;
      why = `${cause}, and no other upstream may take it`;
    } else if (holder && holder !== upstream) {
      const returns = router.whyMove(holder, met) === undefined;
      why = `it is held on ${holder}, which is out, so ${upstream!} ${returns ? 'stands in during hold.grace' : 'takes it over'}`;
    } else if (holder && holding?.health === 'down')
      why = `it is held on ${holder}, which is down, and is tried there during hold.grace`;
    else if (route.reason === 'held')
      why = `it is held on ${upstream!} until it goes idle; ${state}`;
    else if (route.reason === 'slow-start')
      why = `${state}, and ${upstream!} stands in during a slow start`;
    else why = route.reason === 'owner' ? state : `${state}, so ${upstream!} stands in`;
  }
  return {
    owner: owner?.name ?? null,
    held: holder ?? null,
    upstream,
    reason: route?.reason ?? 'unavailable',
    why,
    order,
  };
}
