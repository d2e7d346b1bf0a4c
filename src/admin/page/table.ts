import type { PoolView, UpstreamStatus } from '../../api.js';
import { ACTIONS, type Mode } from './confirm.js';
import { paint } from './colours.js';
import { byId, figure, html, latency, percent, show } from './dom.js';
import { meanSeconds, type Rates } from './rates.js';
import { pick } from './ring.js';

/** A longer list gets a filter. */
const SHORT_LIST = 8;

/** Rows and their buttons last as long as their upstreams, so that focus survives each update. */
class Row {
  readonly element = html('tr');
  readonly #cells = [
    html('th'),
    html('td', 'state'),
    html('td', 'shares'),
    ...['req/s', 'errors/s', 'latency', 'holds'].map(numberCell),
  ];
  readonly #keys = meter('keys');
  readonly #traffic = meter('traffic');
  readonly #buttons = [html('button'), html('button')];
  #upstream: UpstreamStatus;

  constructor(upstream: UpstreamStatus, act: (name: string, mode: Mode) => void) {
    this.#upstream = upstream;
    Object.assign(this.#cells[0]!, { scope: 'row', title: upstream.url });
    this.#cells[2]!.append(this.#keys.element, this.#traffic.element);
    this.element.append(...this.#cells, html('td', 'actions', ...this.#buttons));
    for (const button of this.#buttons)
      button.addEventListener('click', () => act(upstream.name, button.value as Mode));
    for (const event of ['pointerenter', 'focusin'])
      this.element.addEventListener(event, () => pick(this.#upstream));
    for (const event of ['pointerleave', 'focusout'])
      this.element.addEventListener(event, () => pick(undefined));
  }

  matches(text: string): boolean {
    const { name, url, health, mode } = this.#upstream;
    return `${name} ${url} ${health} ${mode}`.toLowerCase().includes(text);
  }

  update(
    upstream: UpstreamStatus,
    traffic: number,
    scale: number,
    figures: readonly (Node | string)[],
  ): void {
    const { name, url, weight, backup, health, why, mode, warmth, share } = (this.#upstream =
      upstream);
    const [title, state, , ...numbers] = this.#cells;
    const place = [
      url !== `http://${name}` && url.replace('http://', ''),
      weight !== 1 && `weight ${Number(weight.toPrecision(3))}`,
      backup && 'backup',
    ];
    show(
      title!,
      html('span', 'swatch'),
      name,
      html('small', '', place.filter(Boolean).join(' · ')),
    );
    show(
      state!,
      health === 'up' ? html('span', 'badge good', '✓ up') : html('span', 'badge bad', '✕ down'),
      html('span', mode === 'active' ? 'badge' : 'badge warn', mode),
      warmth < 1 ? html('span', 'badge warn', `warming ${Math.floor(warmth * 100)}%`) : '',
      html('small', '', why),
    );
    this.#keys.set(share, scale);
    this.#traffic.set(traffic, scale);
    numbers.forEach((cell, index) => show(cell, figures[index]!));

    const others = (Object.keys(ACTIONS) as Mode[]).filter((other) => other !== mode);
    this.#buttons.forEach((button, index) => {
      const { verb } = ACTIONS[others[index]!];
      button.value = others[index]!;
      button.ariaLabel = `${verb} ${name}`;
      show(button, verb);
    });
  }
}

/** Its unit is shown where the table is too narrow for column heads. */
function numberCell(unit: string): HTMLElement {
  const cell = html('td', 'number');
  cell.dataset.unit = unit;
  return cell;
}

function meter(label: string): { element: HTMLElement; set(share: number, scale: number): void } {
  const [bar, value] = [html('i'), html('span')];
  return {
    element: html('div', 'meter', html('span', '', label), bar, value),
    set(share, scale) {
      bar.style.setProperty('--fill', `${share && share / scale}`);
      show(value, percent(share));
    },
  };
}

let rows = new Map<string, Row>();

export function drawTable(
  { upstreams, holds }: PoolView,
  rates: Rates,
  act: (name: string, mode: Mode) => void,
): void {
  const total = rates.total.requests;
  const traffic = upstreams.map(({ name }) => total && rates.of(name).requests / total);
  const scale = Math.max(...traffic, ...upstreams.map(({ share }) => share));
  rows = new Map(
    upstreams.map((upstream) => [upstream.name, rows.get(upstream.name) ?? new Row(upstream, act)]),
  );

  const elements = upstreams.map((upstream, index) => {
    const { name, counts } = upstream;
    const [row, rate] = [rows.get(name)!, rates.of(name)];
    const figures = [
      figure(rate.requests),
      html(
        'span',
        '',
        figure(rate.errors),
        counts.errors > 0 ? html('small', '', `${figure(counts.errors)} in all`) : '',
      ),
      latency(meanSeconds(rate)),
      holds ? figure(counts.holds) : '–',
    ];
    row.update(upstream, traffic[index]!, scale, figures);
    return paint(row.element, name);
  });
  const body = byId('upstreams');
  const same =
    body.children.length === elements.length &&
    elements.every((element, index) => element === body.children[index]);
  if (!same) body.replaceChildren(...elements);
  byId('filter').hidden = upstreams.length <= SHORT_LIST;
  applyFilter();
}

export function applyFilter(): void {
  const box = byId('filter') as HTMLInputElement;
  const text = box.hidden ? '' : box.value.trim().toLowerCase();
  for (const row of rows.values()) row.element.hidden = !row.matches(text);
}
