import type { PoolStatus } from '../../api.js';
import { conditionOf } from './condition.js';
import { confirmMode } from './confirm.js';
import { arrange, byId, filterOf, fold, html, show } from './dom.js';
import type { Rates } from './rates.js';
import { FIGURES, type Reading, Row } from './row.js';
import { Order } from './steady.js';
import { figure, joined } from './words.js';

/** A longer list gets a filter. */
const SHORT_LIST = 8;
/** Any more are folded away, so that what is below the table stays within reach. */
const FEW = 15;

export const rowOrder = new Order('upstreams');
let rows = new Map<string, Row>();
let shownPool: string | undefined;

const head = (className: string, label: Node | string): HTMLElement =>
  Object.assign(html('th', className, label), { scope: 'col' });
byId('columns').append(
  head('', 'Upstream'),
  head('state', 'State'),
  head('shares', 'Share'),
  ...Object.keys(FIGURES).map((label) => head('number', label)),
  head('actions', html('span', 'unseen', 'Actions')),
);

export function drawTable(pool: PoolStatus, rates: Rates, changed: () => void): void {
  if (pool.name !== shownPool) {
    // Another pool may have upstreams of the same names, and their buttons must act on that one.
    shownPool = pool.name;
    rows.clear();
    rowOrder.release();
    (byId('filter') as HTMLInputElement).value = '';
  }
  const readings = pool.upstreams.map((upstream): Reading => {
    const rate = rates.of(upstream.name);
    const traffic = rate.requests && rate.requests / rates.total.requests;
    return {
      name: upstream.name,
      upstream,
      rate,
      traffic,
      condition: conditionOf(upstream, rate, pool),
    };
  });
  const scale = Math.max(
    ...readings.map(({ traffic, upstream }) => Math.max(traffic, upstream.share)),
  );
  const passes = filterOf('filter', readings.length > SHORT_LIST);
  const found = rowOrder.of(
    readings.sort((a, b) => a.condition.rank - b.condition.rank),
    ({ upstream: { name, url, health, mode, backup }, condition }) =>
      passes(name, url, health, mode, condition.label, backup ? 'backup' : ''),
  );

  // A row that is filtered out is kept too, as it knows how far its drain has come.
  const names = new Set(readings.map(({ name }) => name));
  rows = new Map([...rows].filter(([name]) => names.has(name)));
  const elements = fold('more-upstreams', found, FEW).map((reading) => {
    const { name, upstream } = reading;
    const row =
      rows.get(name) ??
      new Row(upstream, (mode) => void confirmMode(pool.name, name, mode, changed));
    rows.set(name, row);
    row.update(reading, pool, scale);
    return row.element;
  });
  arrange(byId('upstreams'), elements);
  show(
    byId('table-note'),
    joined([
      found.length < readings.length &&
        `${figure(found.length)} of ${figure(readings.length)} match the filter`,
      rowOrder.held && 'The order is paused while you are on a row',
    ]),
  );
}
