import type { Location, UpstreamStatus } from '../../api.js';
import { call } from './client.js';
import { byId, html, paint, sentence, show } from './dom.js';

/** Says where the key in the box goes now. */
export async function drawLocation(upstreams: readonly UpstreamStatus[]): Promise<void> {
  const box = byId('key') as HTMLInputElement;
  const key = box.value;
  if (key === '') return show(byId('location'));
  const found = await call<Location>(`locate?${new URLSearchParams({ key }).toString()}`).catch(
    () => undefined,
  );
  if (box.value !== key) return;
  if (!found) return show(byId('location'), 'The proxy could not place this key.');

  const swatch = paint(
    html('span', 'swatch'),
    upstreams.findIndex(({ name }) => name === found.upstream),
  );
  show(
    byId('location'),
    html('p', '', swatch, html('strong', '', found.upstream ?? 'Nowhere: it gets 503')),
    html('p', '', sentence(found.why)),
    html('p', 'note', `Fallback order: ${found.order.slice(0, 5).join(' → ')}`),
  );
}
