import type { Location } from '../../api.js';
import { call } from './client.js';
import { paint } from './colours.js';
import { byId, html, sentence, show } from './dom.js';

/** Says where the key in the box goes now. */
export async function drawLocation(): Promise<void> {
  const box = byId('key') as HTMLInputElement;
  const key = box.value;
  if (key === '') return show(byId('location'));
  const found = await call<Location>(`locate?${new URLSearchParams({ key }).toString()}`).catch(
    () => undefined,
  );
  if (box.value !== key) return;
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
