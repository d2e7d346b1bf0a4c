import type { PoolView, UpstreamStatus } from '../../api.js';
import { paint } from './colours.js';
import type { Condition } from './condition.js';
import { ACTIONS, type Mode } from './confirm.js';
import { badge, html, show } from './dom.js';
import { meanSeconds, type Rate, shareOf } from './rates.js';
import { pick } from './ring.js';
import { brief, joined, latency, percent } from './words.js';

export interface Reading {
  readonly name: string;
  readonly upstream: UpstreamStatus;
  readonly rate: Rate;
  readonly condition: Condition;
  /** Its share of the pool's requests. */
  readonly traffic: number;
}

export const FIGURES: Readonly<Record<string, (reading: Reading, pool: PoolView) => string>> = {
  Weight: ({ upstream }) => `${Number(upstream.weight.toPrecision(3))}`,
  'Req/s': ({ rate }) => brief(rate.requests),
  'All 5xx': ({ upstream }) => brief(upstream.counts.errors),
  Latency: ({ rate }) => latency(meanSeconds(rate)),
  'In flight': ({ upstream }) => brief(upstream.counts.inFlight),
  WebSockets: ({ upstream }) => brief(upstream.counts.tunnels),
  Held: ({ upstream }, { holds }) =>
    holds && holds.store !== 'cookie' ? brief(upstream.counts.holds) : '–',
  'No key': ({ rate }) => shareOf(rate, 'keyless'),
};

/** A row and its buttons last as long as their upstream, so that focus survives each update. */
export class Row {
  readonly element = html('tr');
  readonly #title = html('th');
  readonly #state = html('td', 'state');
  readonly #keys = meter('keys');
  readonly #traffic = meter('traffic');
  readonly #figures = Object.keys(FIGURES).map(numberCell);
  readonly #buttons = [html('button'), html('button')];
  #upstream: UpstreamStatus;
  /** The most that it has had left in this drain, which its progress is measured from. */
  #mostLeft = 0;

  constructor(upstream: UpstreamStatus, act: (mode: Mode) => void) {
    this.#upstream = upstream;
    this.#title.scope = 'row';
    this.element.append(
      this.#title,
      this.#state,
      html('td', 'shares', this.#keys.element, this.#traffic.element),
      ...this.#figures,
      html('td', 'actions', ...this.#buttons),
    );
    for (const button of this.#buttons)
      button.addEventListener('click', () => act(button.value as Mode));
    for (const event of ['pointerenter', 'focusin'])
      this.element.addEventListener(event, () => pick(this.#upstream));
    for (const event of ['pointerleave', 'focusout'])
      this.element.addEventListener(event, () => pick(undefined));
  }

  /** `scale` is the share that fills a meter. */
  update(reading: Reading, pool: PoolView, scale: number): void {
    const { name, url, backup, mode, share } = (this.#upstream = reading.upstream);
    const place = joined([
      url !== `http://${name}` && url.replace('http://', ''),
      backup && 'backup',
    ]);
    paint(this.element, name).className = reading.condition.tone;
    this.#title.title = url;
    show(this.#title, html('span', 'swatch'), name, html('small', '', place));
    this.#drawState(reading);
    this.#keys.set(share, scale);
    this.#traffic.set(reading.traffic, scale);
    Object.values(FIGURES).forEach((read, index) => {
      const [cell, text] = [this.#figures[index]!, read(reading, pool)];
      cell.classList.toggle('nothing', /^(0|0\.0%|–)$/.test(text));
      show(cell, text);
    });

    const others = (Object.keys(ACTIONS) as Mode[]).filter((other) => other !== mode);
    this.#buttons.forEach((button, index) => {
      const { verb } = ACTIONS[others[index]!];
      button.value = others[index]!;
      button.ariaLabel = `${verb} ${name}`;
      show(button, verb);
    });
  }

  #drawState({ name, condition: { tone, label, detail, left } }: Reading): void {
    const max = (this.#mostLeft = left === undefined ? 0 : Math.max(this.#mostLeft, left));
    const progress =
      left &&
      Object.assign(html('progress'), { max, value: max - left, ariaLabel: `Drain of ${name}` });
    show(this.#state, badge(tone, label), progress || '', html('small', '', detail));
  }
}

/** Its label is shown where the table is too narrow for column heads. */
function numberCell(label: string): HTMLElement {
  const cell = html('td', 'number');
  cell.dataset.label = label;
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
