import type { Picture, UpstreamStatus } from '../../api.js';
import { paint } from './colours.js';
import { byId, show, svg } from './dom.js';
import { labelsFor, shorten } from './labels.js';
import { isFailing } from './site.js';
import { percent } from './words.js';

// Angles are in turns, clockwise from the top.
const BAND = { inner: 128, outer: 166 };
const CIRCLE = { inner: 102, outer: 120 };
/** Up to this many upstreams have level labels, and up to the second, labels like spokes. */
const LEVEL_LABELS = 12;
const SPOKE_LABELS = 120;

const groups = new Map<string, SVGElement>();
let labels = new Map<string, string>();
let summary = { figure: '', caption: '' };
let picked: UpstreamStatus | undefined;

/** The outer band has an arc for each owner, in the colours of whoever serves its keys now. */
export function drawRing({ owners, circle }: Picture, upstreams: readonly UpstreamStatus[]): void {
  const byName = new Map(upstreams.map((upstream) => [upstream.name, upstream]));
  const names = owners.map(({ name }) => name);
  labels = new Map(labelsFor(names).map((label, index) => [names[index]!, label]));
  groups.clear();
  for (const { name } of upstreams) groups.set(name, svg('g', {}));
  const add = (name: string | null, part: SVGElement): void =>
    groups.get(name ?? '')?.append(paint(part, name));
  const hatching = svg('g', { class: 'picked' });
  const outs = owners.map(({ name }) => whyOut(byName.get(name)));

  let start = 0;
  owners.forEach(({ name, servedBy }, owner) => {
    const share = servedBy.reduce((sum, part) => sum + part.share, 0);
    if (share === 0) return;
    const gap = share === 1 ? 0 : Math.min(0.002, share / 10);
    let from = start + gap;
    for (const part of servedBy) {
      const to = from + (part.share / share) * (share - 2 * gap);
      const title = `${percent(part.share)} of keys: ${name}'s, ${part.name === name ? 'at home' : `served by ${part.name ?? 'nobody'}`}`;
      add(
        part.name ?? name,
        svg(
          'path',
          { d: sector(from, to, BAND), opacity: part.name === null ? 0.2 : 1 },
          svg('title', {}, title),
        ),
      );
      from = to;
    }
    if (outs[owner])
      hatching.append(
        svg('path', {
          class: 'hatched',
          d: sector(start + gap, from, BAND),
          'pointer-events': 'none',
        }),
      );
    if (owners.length <= SPOKE_LABELS) {
      const label = owners.length <= LEVEL_LABELS && share > 0.02 ? levelLabel : spokeLabel;
      add(name, label(start + share / 2, labels.get(name)!, share, outs[owner]));
    }
    start += share;
  });
  circle.forEach((owner, slice) => {
    const d = sector((slice + 0.12) / circle.length, (slice + 0.88) / circle.length, CIRCLE);
    add(
      owners[owner]?.name ?? null,
      svg('path', { class: outs[owner] ? 'slice out' : 'slice', d }),
    );
  });
  byId('arcs').replaceChildren(...groups.values(), hatching);
  fit();

  const serving = upstreams.filter((upstream) => !whyOut(upstream)).length;
  summary = { figure: `${serving} of ${upstreams.length}`, caption: 'up and active' };
  const band =
    'Each arc is the keys that one upstream owns. Hatched keys are away, coloured by who serves them, or faint if nobody does.';
  show(byId('ring-title'), circle.length > 0 ? 'The ring' : 'Shares of the keys');
  show(
    byId('ring-note'),
    circle.length > 0
      ? `${band} Inside are the ring's own points, sampled at ${circle.length} positions.`
      : band,
  );
  pick(upstreams.find(({ name }) => name === picked?.name));
}

/** Brings one upstream forward, or with undefined, all of them. */
export function pick(upstream: UpstreamStatus | undefined): void {
  picked = upstream;
  byId('ring').classList.toggle('picked', upstream !== undefined);
  for (const [name, group] of groups) group.classList.toggle('picked', name === upstream?.name);
  show(byId('ring-figure'), upstream ? percent(upstream.share) : summary.figure);
  show(
    byId('ring-caption'),
    upstream ? `on ${shorten(labels.get(upstream.name) ?? upstream.name, 18)}` : summary.caption,
  );
}

function whyOut(upstream: UpstreamStatus | undefined): string | undefined {
  if (upstream && isFailing(upstream)) return 'down';
  return upstream?.mode === 'active' ? undefined : upstream?.mode;
}

function levelLabel(turn: number, name: string, share: number, out?: string): SVGElement {
  const [x, y] = point(turn, BAND.outer + 13);
  const anchor = Math.abs(x) < 30 ? 'middle' : x > 0 ? 'start' : 'end';

  const detail = svg(
    'tspan',
    { x, dy: 18, class: `share ${out ?? ''}` },
    out === 'down' ? '✕ down' : (out ?? `owns ${percent(share)}`),
  );
  return svg('text', { x, y: y * 1.09 - 4, 'text-anchor': anchor }, shorten(name, 14), detail);
}

function spokeLabel(turn: number, name: string, _share: number, out?: string): SVGElement {
  // Turned over on the left, so that none is upside down.
  const side = turn < 0.5 ? 1 : -1;
  const placing = {
    x: side * (BAND.outer + 5),
    transform: `rotate(${turn * 360 - side * 90})`,
    'text-anchor': side > 0 ? 'start' : 'end',
  };
  return svg(
    'text',
    { class: `radial ${out ?? ''}`, ...placing },
    out === 'down' ? `✕ ${shorten(name, 8)}` : shorten(name, 11),
  );
}

/** Makes the ring as large as its labels leave room for. */
function fit(): void {
  const { x, y, width, height } = (byId('arcs') as unknown as SVGGElement).getBBox();
  const reach = (from: number, size: number): number =>
    Math.max(BAND.outer, -from, from + size) + 4;
  const [across, down] = [reach(x, width), reach(y, height)];
  byId('ring').setAttribute('viewBox', `${-across} ${-down} ${2 * across} ${2 * down}`);
}

function sector(from: number, to: number, { inner, outer }: typeof BAND): string {
  const end = Math.min(to, from + 0.99999); // An arc that ends where it starts is not drawn.
  const large = Number(end - from > 0.5);
  const at = (turn: number, radius: number): string => point(turn, radius).join(' ');
  return `M${at(from, outer)}A${outer} ${outer} 0 ${large} 1 ${at(end, outer)}L${at(end, inner)}A${inner} ${inner} 0 ${large} 0 ${at(from, inner)}Z`;
}

function point(turn: number, radius: number): [number, number] {
  return [radius * Math.sin(turn * 2 * Math.PI), -radius * Math.cos(turn * 2 * Math.PI)];
}
