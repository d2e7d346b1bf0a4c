import { hash } from 'node:crypto';
import { Circle } from './circle.js';
import { Continuum } from './continuum.js';
import { wordOf } from './hashes.js';
import { hashable } from './key.js';
import type { Member } from './placement.js';

const DIGESTS = 40;
export const KETAMA_POINTS = 4 * DIGESTS;

/** libketama's continuum. A member's points depend on its share of the whole, as they do there. */
export function ketama(members: readonly Member[]): Continuum {
  // Summed in a fixed order, so that the order of the list cannot change the rounding.
  const weights = members.map(({ weight }) => weight).sort((a, b) => a - b);
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  const circle = new Circle(members, ({ name, weight }) => {
    // libketama works in 32-bit floats, and for some pools that rounds 40 down to 39.
    const share = Math.fround(weight / total);
    const digests = Math.floor(Math.fround(share * DIGESTS * members.length));
    const points = new Uint32Array(4 * digests);
    for (let index = 0; index < digests; index++) {
      const digest = hash('md5', `${name}-${index}`, 'binary');
      for (let word = 0; word < 4; word++) points[4 * index + word] = wordOf(digest, word);
    }
    return points;
  });
  return new Continuum(circle, members.length, (key) =>
    wordOf(hash('md5', hashable(key), 'binary'), 0),
  );
}
