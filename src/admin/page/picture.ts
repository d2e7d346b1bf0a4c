import type { Picture, PoolStatus, Status } from '../../api.js';
import { call, inPool } from './client.js';
import { byId, show } from './dom.js';
import { drawRing } from './ring.js';
import { isFailing, sum } from './site.js';
import { percent } from './words.js';

let drawn = '';

/** Fetches the ring and draws it, if it may have changed. */
export async function drawPicture(pool: PoolStatus, { workers, events }: Status): Promise<void> {
  // Every change is an event, and the processes' ids tell of a restart.
  const { time, id } = events.at(-1) ?? {};
  const shape = JSON.stringify([
    pool.name,
    pool.fingerprint,
    workers,
    time,
    id,
    pool.upstreams.map(isFailing),
  ]);
  if (shape === drawn) return;
  drawn = shape;
  const picture = await call<Picture>(inPool(pool.name, 'picture')).catch(() => undefined);
  if (shape !== drawn) return;
  byId('ring-card').classList.toggle('stale', !picture);
  if (!picture) {
    drawn = '';
    return;
  }
  const away = picture.owners.flatMap(({ name, servedBy }) =>
    servedBy.filter((part) => part.name !== name),
  );
  drawRing(picture, pool.upstreams);
  show(byId('total-away'), percent(sum(away, ({ share }) => share)));
}
