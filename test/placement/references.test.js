import test from 'ava';
import fc from 'fast-check';
import HashRing from 'hashring';
import { createPlacement } from '../../dist/index.js';
import { buildPlacement } from '../../dist/placement/algorithms.js';
import { jumpHash } from '../../dist/placement/jump.js';
import { ketama } from '../../dist/placement/ketama.js';
import { nginxPoints } from '../../dist/placement/nginx.js';
import { keys, tally } from '../support/client.js';

const jump = (key, buckets) =>
  jumpHash(Number(key >> 32n) | 0, Number(key & 0xffffffffn) | 0, buckets);

test("jump gives the values of Guava's tests", (t) => {
  t.deepEqual(
    keys(10).map((_, key) => jump(BigInt(key), 100)),
    [0, 55, 62, 8, 45, 59, 86, 97, 82, 59],
  );
  t.is(jump(10863919174838991n, 11), 6);
});

test("jump's arithmetic in halves equals the same in BigInt", (t) => {
  function exact(key, buckets, bucket = 0) {
    const state = BigInt.asUintN(64, key * 2862933555777941757n + 1n);
    const next = Math.floor((bucket + 1) * (2 ** 31 / Number((state >> 33n) + 1n)));
    return next >= buckets ? bucket : exact(state, buckets, next);
  }
  const property = fc.property(
    fc.bigInt(0n, 2n ** 64n - 1n),
    fc.integer({ min: 1, max: 2 ** 31 - 1 }),
    (key, buckets) => jump(key, buckets) === exact(key, buckets),
  );
  t.notThrows(() => fc.assert(property, { seed: 7, numRuns: 5000 }));
});

test("jump spreads an ejected member's keys evenly", (t) => {
  const placement = createPlacement({ hash: { algorithm: 'jump' }, upstreams: keys(5) });
  const orphans = keys(20_000).filter((key) => placement.locate(key) === 'user-1');
  const counts = Object.values(
    tally(orphans.map((key) => placement.locate(key, { down: ['user-1'] }))),
  );
  t.is(counts.length, 4);
  t.true(counts.every((count) => Math.abs(count - 1000) < 120));
});

test("nginx's first points", (t) => {
  t.deepEqual(
    [...nginxPoints({ name: '127.0.0.1:7777', weight: 1 }).slice(0, 3)],
    [842782624, 66278312, 1921422695],
  );
});

// hashring works in doubles, so it may differ by one digest where a share comes out whole.
for (const weights of [
  [1, 1, 1, 1, 1],
  [1, 2, 5],
  [610, 310, 200, 350, 1000, 800, 950],
]) {
  test(`ketama agrees with npm's hashring, for weights ${weights}`, (t) => {
    const upstreams = weights.map((weight, index) => ({
      url: `10.0.1.${index + 1}:11212`,
      weight,
    }));
    const theirs = new HashRing(
      Object.fromEntries(upstreams.map(({ url, weight }) => [url, { weight }])),
    );
    const ours = createPlacement({ hash: { algorithm: 'ketama' }, upstreams });
    const users = [...keys(9000), ...keys(1000, 'zoë')];
    t.deepEqual(
      users.filter((key) => ours.locate(key) !== theirs.get(key)),
      [],
    );
  });
}

test("ketama rounds as libketama's 32-bit floats do", (t) => {
  const pointsEach = (count) =>
    ketama(keys(count).map((name) => ({ name, weight: 1 }))).circle.size / count;
  t.deepEqual([7, 60, 61].map(pointsEach), [160, 160, 156]);
});

for (const [points, expected] of [
  [10, 0.316],
  [100, 0.1],
  [1000, 0.032],
]) {
  test(`the classic ring has Lamping and Veach's standard error of ${expected} at ${points} points`, (t) => {
    const members = keys(1000).map((name) => ({ name, weight: 1 }));
    const { circle } = buildPlacement(members, { algorithm: 'ring', points, probes: 1 });
    // Exact shares, from the arcs: a sample would add an error of its own.
    const shares = members.map(() => 0);
    for (let point = 0; point < circle.size; point++) {
      const arc = circle.positionOf(point) - circle.positionOf((point || circle.size) - 1);
      shares[circle.memberOf(point)] += (arc >>> 0) / 2 ** 32;
    }
    const error = Math.sqrt(shares.reduce((sum, share) => sum + (share * 1000 - 1) ** 2, 0) / 1000);
    t.log(error.toFixed(4));
    t.true(Math.abs(error / expected - 1) < 0.07);
  });
}
