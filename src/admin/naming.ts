// Which upstream a caller means, who may know it by its name or by its URL.
import { type Address, formatHostPort, formatUrl } from '../config/addresses.js';
import { Denial } from './http.js';
import type { PoolOperations } from './operations.js';

const NAMES_SHOWN = 10;

/** Its pool need be named only if several have such an upstream. A name beats another's URL. */
export function findUpstream(
  pools: readonly PoolOperations[],
  given: string,
): [pool: PoolOperations, name: string] {
  const all = pools.flatMap((pool) => pool.members.map((member) => ({ pool, ...member })));
  const named = all.filter(({ name }) => name === given);
  const url = given.replace(/\/$/, '');
  const found = named.length > 0 ? named : all.filter(({ address }) => isAt(address, url));
  const [first, second] = found;
  if (first && !second) return [first.pool, first.name];

  const quoted = JSON.stringify(given);
  if (!first) throw new Denial(404, `no upstream is named ${quoted}; there are: ${some(all)}`);
  if (found.every(({ pool }) => pool === first.pool))
    throw new Denial(400, `several upstreams are at ${quoted}, so name one: ${some(found)}`);
  throw new Denial(
    400,
    `several pools have an upstream ${named.length > 0 ? 'named' : 'at'} ${quoted}, so name one with --pool or ?pool=: ${some(found.map(({ pool }) => pool))}`,
  );
}

function isAt(address: Address, url: string): boolean {
  if (address.path !== undefined) return url === address.path || url === formatUrl(address);
  const whole = formatUrl(address);
  const portless = whole.replace(address.secure ? /:443$/ : /:80$/, '');
  return [whole, portless, formatHostPort(address)].includes(url.toLowerCase());
}

function some(things: readonly { name: string }[]): string {
  const names = [...new Set(things.map(({ name }) => name))];
  return (names.length > NAMES_SHOWN ? [...names.slice(0, NAMES_SHOWN), '...'] : names).join(', ');
}
