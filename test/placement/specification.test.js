import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { createPlacement } from '../../dist/index.js';
import * as hashes from '../../dist/placement/hashes.js';
import { keyFromText } from '../../dist/placement/key.js';
import { pointCount } from '../../dist/placement/ring.js';
import { ROOT } from '../support/files.js';

// The ring as docs/ring-specification.md has it. This part may use nothing of the product's.

const u32 = (x) => BigInt.asUintN(32, x);
const rotl = (x, by) => u32((x << by) | (x >> (32n - by)));
const littleEndian = (bytes) => bytes.reduceRight((sum, byte) => sum * 256n + BigInt(byte), 0n);
const scramble = (k) => u32(rotl(u32(k * 0xcc9e2d51n), 15n) * 0x1b873593n);

function fmix32(x) {
  x = u32((x ^ (x >> 16n)) * 0x85ebca6bn);
  x = u32((x ^ (x >> 13n)) * 0xc2b2ae35n);
  return x ^ (x >> 16n);
}

function murmur3(text) {
  const key = Buffer.from(text);
  let [h, at] = [0n, 0];
  for (; at + 4 <= key.length; at += 4)
    h = u32(rotl(h ^ scramble(littleEndian(key.subarray(at, at + 4))), 13n) * 5n + 0xe6546b64n);
  return fmix32(h ^ scramble(littleEndian(key.subarray(at))) ^ BigInt(key.length));
}

const nameOf = (url) => url.replace(/^https?:\/\/(.*?)\/?$/, '$1').replace(/^unix:\/\//, 'unix:');

function pointsOf(name, n) {
  const bytes = createHash('shake128', { outputLength: 4 * n })
    .update(name)
    .digest();
  return Array.from({ length: n }, (_, i) => bytes.readUInt32LE(4 * i));
}

const positionsOf = (key, count) =>
  Array.from({ length: count }, (_, j) =>
    Number(fmix32(u32(murmur3(key) + BigInt(j) * 0x9e3779b9n))),
  );

/** The rules that are easy to get wrong, apart so that a test can replace each. */
const RULES = {
  count: (weight, points) => Math.max(1, Math.floor(weight * points + 0.5)),
  distance: (position, point) => (point - position + 2 ** 32) % 2 ** 32,
  tie: (a, b) => Buffer.compare(Buffer.from(a.name), Buffer.from(b.name)),
  eligible(upstreams) {
    const able = upstreams.filter(({ mode = 'active', down }) => mode === 'active' && !down);
    return able.every(({ backup }) => backup) ? able : able.filter(({ backup }) => !backup);
  },
};

function choose({ upstreams, key, points = 1024, probes = 8 }, rules = RULES) {
  const positions = positionsOf(key, probes);
  let best;
  for (const { name, weight = 1 } of rules.eligible(upstreams)) {
    for (const point of pointsOf(name, rules.count(weight, points))) {
      for (const [j, position] of positions.entries()) {
        const next = { name, j, distance: rules.distance(position, point) };
        if (!best || (next.distance - best.distance || rules.tie(next, best)) < 0) best = next;
      }
    }
  }
  return best?.name;
}

function orderOf(given) {
  const first = choose(given);
  const upstreams = given.upstreams.filter(({ name }) => name !== first);
  return first === undefined ? [] : [first, ...orderOf({ ...given, upstreams })];
}

// The page's values.

const PAGE = readFileSync(join(ROOT, 'docs/ring-specification.md'), 'utf8');
const section = (heading) => PAGE.split(`\n### ${heading}\n`)[1].split('\n#')[0];
const list = (cell) => cell.replaceAll('`', '').split(', ');
const numbers = (cell) => list(cell).map(Number);

function table(heading) {
  const lines = section(heading).match(/^\|.*/gm).slice(2);
  if (lines.length === 0) throw new Error(`the page has no values under ${heading}`);
  return lines.map((line) => line.slice(1, -1).split('|')).map((row) => row.map(unquote));
}

const unquote = (cell) => cell.trim().replace(/^`([^`]*)`$/, '$1');

/** From text such as "`a` (weight 2), `b` (down)". */
const upstreamsIn = (text) =>
  [...text.matchAll(/`([^`]+)`(?:\s\((\w+)\s?([\d.]*)\))?/g)].map(([, name, note, weight]) => ({
    name,
    weight: Number(weight || 1),
    mode: note === 'draining' ? note : 'active',
    backup: note === 'backup',
    down: note === 'down',
  }));

const EDGE_CASES = table('Edge cases').map(([upstreams, points, key, expected, why]) => ({
  upstreams: upstreamsIn(upstreams),
  points: Number(points),
  key,
  expected,
  why,
}));

// The product.

const placementOf = ({ upstreams, points, probes }) =>
  createPlacement({
    hash: { points, probes },
    upstreams: upstreams.map(({ name, weight, mode, backup }, i) => {
      return { name, weight, mode, backup, url: `app:${i + 1}` };
    }),
  });

const locate = (given) =>
  placementOf(given).locate(given.key, {
    down: given.upstreams.filter(({ down }) => down).map(({ name }) => name),
  });

test('names are as the page says', (t) => {
  for (const [url, name] of table('Names')) {
    t.is(nameOf(url), name);
    t.deepEqual(createPlacement({ upstreams: [url] }).upstreams, [name]);
  }
});

test('points are as the page says', (t) => {
  for (const [name, cell] of table('Points')) {
    const points = numbers(cell);
    t.deepEqual(pointsOf(name, points.length), points);
    t.deepEqual([...hashes.nameWords(name, points.length)], points);
  }
});

test('weights round as the page says', (t) => {
  for (const row of table('Rounding')) {
    const [weight, points, n] = row.map(Number);
    t.is(RULES.count(weight, points), n);
    t.is(pointCount(weight, points), n);
  }
});

test('positions are as the page says', (t) => {
  for (const [key, h, cell] of table('Positions')) {
    const positions = numbers(cell);
    t.is(murmur3(key), BigInt(h));
    t.is(hashes.murmur3(keyFromText(key)) >>> 0, Number(h));
    t.deepEqual(positionsOf(key, positions.length), positions);
    t.is(hashes.mix(Number(h)) >>> 0, positions[0]);
  }
});

test('fallback orders are as the page says', (t) => {
  const upstreams = upstreamsIn(section('Fallback orders').split('|')[0]);
  for (const [key, order] of table('Fallback orders')) {
    t.deepEqual(orderOf({ upstreams, key }), list(order));
    t.deepEqual(placementOf({ upstreams }).fallbackOrder(key), list(order));
  }
});

test("the page's edge cases hold, in either order of the list", (t) => {
  for (const edge of EDGE_CASES) {
    for (const upstreams of [edge.upstreams, edge.upstreams.toReversed()]) {
      t.is(choose({ ...edge, upstreams }), edge.expected, edge.why);
      t.is(locate({ ...edge, upstreams }), edge.expected, edge.why);
    }
  }
});

const MISTAKES = {
  'no wrapping': { distance: (position, point) => (point < position ? 2 ** 32 : point - position) },
  'a point must be after': { distance: (position, point) => (point - position - 1) >>> 0 },
  'ties to the first position': { tie: (a, b) => a.j - b.j || RULES.tie(a, b) },
  'ties to the last position': { tie: (a, b) => b.j - a.j || RULES.tie(a, b) },
  'ties by list order': { tie: () => 0 },
  'names in dictionary order': { tie: (a, b) => a.name.localeCompare(b.name, 'en') },
  'names in UTF-16 order': { tie: (a, b) => (a.name < b.name ? -1 : 1) },
  'halves round down': { count: (weight, points) => Math.max(1, Math.ceil(weight * points - 0.5)) },
  'decimal arithmetic': {
    count: (weight, points) => Math.max(1, Math.round(Number((weight * points).toFixed(6)))),
  },
  'no minimum': { count: (weight, points) => Math.round(weight * points) },
  'health ignored': { eligible: (all) => RULES.eligible(all.map((u) => ({ ...u, down: false }))) },
  'modes ignored': {
    eligible: (all) => RULES.eligible(all.map((u) => ({ ...u, mode: 'active' }))),
  },
  'backups like any other': {
    eligible: (all) => RULES.eligible(all.map((u) => ({ ...u, backup: false }))),
  },
};

test("the page's edge cases expose each likely mistake", (t) => {
  for (const [mistake, rule] of Object.entries(MISTAKES)) {
    const exposes = (edge) => choose(edge, { ...RULES, ...rule }) !== edge.expected;
    t.true(EDGE_CASES.some(exposes), mistake);
  }
});

test('the page and the product agree on random pools', (t) => {
  const upstream = fc.record({
    name: fc.string({ unit: 'grapheme', maxLength: 8 }).map((text) => `n${text}`),
    weight: fc.integer({ min: 1, max: 60 }).map((twentieths) => twentieths / 20),
    mode: fc.constantFrom('active', 'active', 'active', 'draining', 'disabled'),
    backup: fc.constantFrom(false, false, true),
    down: fc.constantFrom(false, false, true),
  });
  const given = fc.record({
    upstreams: fc
      .uniqueArray(upstream, { maxLength: 5, selector: ({ name }) => name })
      .chain((others) =>
        upstream.map((own) => [{ ...own, name: 'app', backup: false }, ...others]),
      ),
    key: fc.string({ unit: 'grapheme', minLength: 1 }),
    points: fc.integer({ min: 1, max: 40 }),
    probes: fc.integer({ min: 1, max: 9 }),
  });
  const agree = fc.property(given, (one) => choose(one) === locate(one));
  t.notThrows(() => fc.assert(agree, { seed: 1, numRuns: 300 }));
});
