import type { Location } from '../../api.js';
import { call, inPool } from './client.js';
import { paint } from './colours.js';
import { byId, html, show } from './dom.js';
import { sentence } from './words.js';

let asked = '';

/** Says where the key in the box goes now. */
export async function drawLocation(pool: string): Promise<void> {
  const key = (byId('key') as HTMLInputElement).value;
  const path = (asked = inPool(pool, 'locate', { key }));
  if (key === '') return show(byId('location'));
  const found = await call<Location>(path).catch(() => undefined);
  if (asked !== path) return;
  if (!found) return show(byId('location'), 'The proxy could not place this key.');

  const swatch = paint(html('span', 'swatch'), found.upstream);
  show(
    byId('location'),
    html('p', '', swatch, html('strong', '', found.upstream ?? 'Nowhere: it gets 503')),
    html('p', '', sentence(found.why)),
    found.held === null ? '' : html('p', 'note', `Held on ${found.held}`),
    html('p', 'note', `Fallback order: ${found.order.slice(0, 5).join(' → ')}`),
  );
}
