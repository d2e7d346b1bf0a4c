import { createHash } from 'node:crypto';
import test from 'ava';
import fc from 'fast-check';
import { buildPlacement, DEFAULT_HASH } from '../../dist/placement/algorithms.js';
import { Circle } from '../../dist/placement/circle.js';
import { mix, murmur3 } from '../../dist/placement/hashes.js';
import { keyFromText } from '../../dist/placement/key.js';

const pool = (count) =>
  Array.from({ length: count }, (_, i) => ({ name: `app-${i + 1}`, weight: 1 }));

function shares(members, count, hash = DEFAULT_HASH) {
  const ring = buildPlacement(members, hash);
  const counts = members.map(() => 0);
  for (let i = 0; i < count; i++) counts[ring.owner(`user-${i}`)]++;
  return counts.map((own) => own / count);
}

test('murmur3 gives the published values', (t) => {
  t.is(murmur3('', 1) >>> 0, 0x514e28b7);
  t.is(murmur3('test') >>> 0, 0xba6bd213);
  t.is(murmur3('Hello, world!', 0x9747b28c | 0) >>> 0, 0x24884cba);
  t.is(murmur3('The quick brown fox jumps over the lazy dog') >>> 0, 0x2e4ff723);
  t.is(murmur3('\xff\xff\xff\xff') >>> 0, 0x76293b50);
});

test('over 10 upstreams and a million keys, the fullest is within 2% of the mean', (t) => {
  t.true(Math.max(...shares(pool(10), 1_000_000)) * 10 < 1.02);
});

test('shares follow weights, fractions too', (t) => {
  const weights = [0.5, 1, 2.5, 4];
  const members = pool(4).map((member, i) => ({ ...member, weight: weights[i] }));
  shares(members, 200_000).forEach((share, i) =>
    t.true(Math.abs((share * 8) / weights[i] - 1) < 0.04),
  );
});

/** docs/ring-specification.md, followed word for word with no table or sorting. */
function ownerBySpecification(members, { points, probes }, key) {
  const candidates = members.flatMap(({ name, weight }) => {
    const count = Math.max(1, Math.floor(weight * points + 0.5));
    const stream = createHash('shake128', { outputLength: 4 * count })
      .update(name)
      .digest();
    return Array.from({ length: count * probes }, (_, i) => {
      const probe = mix((murmur3(key) + (i % probes) * 0x9e3779b9) | 0);
      return { name, distance: (stream.readUInt32LE(4 * Math.floor(i / probes)) - probe) >>> 0 };
    });
  });
  const byName = (a, b) => Buffer.compare(Buffer.from(a.name), Buffer.from(b.name));
  return candidates.sort((a, b) => a.distance - b.distance || byName(a, b))[0].name;
}

test('the ring is what its specification says', (t) => {
  const member = fc.record({
    name: fc.string({ unit: 'grapheme', minLength: 1 }),
    weight: fc.double({ min: 0.001, max: 3, noNaN: true }),
  });
  const members = fc.uniqueArray(member, { minLength: 1, maxLength: 6, selector: (m) => m.name });
  const hash = fc.record({
    points: fc.integer({ min: 1, max: 40 }),
    probes: fc.integer({ min: 1, max: 9 }),
  });
  const property = fc.property(
    members,
    hash,
    fc.string({ unit: 'grapheme' }),
    (members, hash, text) => {
      const key = keyFromText(text);
      const owner = buildPlacement(members, { algorithm: 'ring', ...hash }).owner(key);
      return members[owner].name === ownerBySpecification(members, hash, key);
    },
  );
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 500 }));
});

test('points at one position are met in name order, and the circle wraps', (t) => {
  const members = ['c', 'a', 'b'].map((name) => ({ name, weight: 1 }));
  const circle = new Circle(members, () => Uint32Array.of(7, 0xfffffffe));
  const met = (position, eligible) =>
    members[circle.memberOf(circle.walk(circle.pointAt(position), eligible))].name;
  t.is(
    met(7, () => true),
    'a',
  );
  t.is(
    met(8, (member) => member !== 1),
    'b',
  );
  t.is(circle.positionOf(circle.pointAt(0xffffffff)), 7);
});
