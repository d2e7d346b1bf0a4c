// Redis loses data, in whole or in part, and the replicas put it back.
import { isDeepStrictEqual } from 'node:util';
import test from 'ava';
import { RedisStore } from '../../dist/holds/redis-store.js';
import { digestOf } from '../../dist/holds/store.js';
import { keys, request, servers, steadyLoad, tally } from '../support/client.js';
import { proxyFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { until } from '../support/wait.js';
import {
  areInRedis,
  BY_COOKIE,
  command,
  embedded,
  fieldOf,
  logIn,
  loginApps,
  redis,
  replica,
  replicas,
  strays,
  warningsOf,
  whileFrozen,
} from './redis-rig.js';

const name = (part) => `ringway:v1:${part}`;

/** Whether the counts are those of the holds, and each hold has an end. */
function isSound(server) {
  const holders = Object.values(server.hash('holds')).map((hold) => hold.split(' ')[1]);
  const counts = Object.entries(server.hash('counts')).map(([name, count]) => [name, +count]);
  const timed = +server.ask('zcard', name('once')) + +server.ask('zcard', name('repeated'));
  return isDeepStrictEqual(Object.fromEntries(counts), tally(holders)) && timed === holders.length;
}

test.serial('after FLUSHALL each replica says so, and nobody is logged out', async (t) => {
  const [server, upstreams] = [await redis(t), await loginApps(t, 3)];
  const [a, b] = await replicas(t, server, [upstreams, upstreams], BY_COOKIE);
  const sessions = await logIn(a, 60);
  await b.status(); // Its answer from Redis comes after word of the logins.
  t.deepEqual(await warningsOf(a), []);

  server.ask('flushall');
  t.deepEqual(await strays(b, sessions), []);
  for (const proxy of [a, b]) {
    t.like(await proxy.logged('store-wiped'), { level: 'warn' });
    t.false(proxy.logs().some(({ event }) => event === 'store-lost'));
  }
  await until(() => areInRedis(server, sessions) && isSound(server));
  t.deepEqual(
    await strays(await proxyFor(t, upstreams, { ...BY_COOKIE, hold: server.hold }), sessions),
    [],
  );
});

const LOSSES = {
  ...Object.fromEntries(
    ['holds', 'once', 'repeated', 'counts', 'marks'].map((part) => [
      part,
      () => ['del', name(part)],
    ]),
  ),
  'all but the marks': () => ['del', ...['holds', 'once', 'repeated', 'counts'].map(name)],
  'some holds': (users) => ['hdel', name('holds'), ...users.slice(10, 30).map(fieldOf)],
  'some ends': (users) => ['zrem', name('repeated'), ...users.slice(0, 5).map(fieldOf)],
  'one count': () => ['hdel', name('counts'), 'app-2'],
};

for (const [part, loss] of Object.entries(LOSSES)) {
  test.serial(`the loss of ${part} is noticed at the next look, and made good`, async (t) => {
    const server = await redis(t);
    const proxy = await proxyFor(t, await apps(t, 3), { hold: server.hold });
    const users = keys(40);
    const homes = await servers(proxy, users);
    await servers(proxy, users.slice(0, 20));
    await until(() => server.ask('zcard', name('repeated')) === '20');
    t.deepEqual(await warningsOf(proxy), []);

    t.not(server.ask(...loss(users)), '0');
    t.deepEqual(await warningsOf(proxy), ['store-wiped']);
    await until(() => isDeepStrictEqual(server.holders(users), homes) && isSound(server));
  });
}

test.serial('an eviction policy is warned of, and what Redis evicts is put back', async (t) => {
  const server = await redis(t, (port) => ['--port', port, '--maxmemory-policy', 'volatile-lru']);
  const upstreams = await loginApps(t, 3);
  const [a, b] = await replicas(t, server, [upstreams, upstreams], BY_COOKIE);
  t.regex((await a.logged('store-evicts')).msg, /volatile-lru.*noeviction/);
  t.deepEqual(await warningsOf(a), ['store-evicts']);
  const sessions = await logIn(a, 60);
  await b.status();

  // Another tenant's data, which has no expiry and so is not evicted itself.
  server.ask('setrange', 'ballast', 4_000_000, 'x');
  server.ask('config', 'set', 'maxmemory', '3mb');
  await until(() => server.ask('exists', name('holds')) === '0');
  t.true(server.info('evicted_keys') > 0);
  t.deepEqual(await strays(b, sessions), []);
  server.ask('del', 'ballast');
  await until(() => areInRedis(server, sessions) && isSound(server));
  await Promise.all([a.logged('store-wiped'), b.logged('store-wiped')]);

  server.ask('config', 'set', 'maxmemory-policy', 'noeviction');
  await until(async () => !(await warningsOf(a)).includes('store-evicts'));
});

for (const [first, workers] of [
  ['guess', 1],
  ['knowledge', 1],
  ['guess', 2],
]) {
  test.serial(
    `after an empty restart under traffic knowledge wins, with the ${first} first and workers: ${workers}`,
    async (t) => {
      const [server, upstreams] = [await redis(t), await loginApps(t, 3)];
      const settings = { ...BY_COOKIE, workers };
      const knower = await replica(t, server, upstreams, settings);
      const sessions = await logIn(knower, 60);
      // It begins after the logins, and so has heard of none.
      const guesser = await replica(t, server, upstreams, settings);
      const load = steadyLoad(t, [knower, guesser], ['none'], { lanes: 1 });
      const [early, late] = first === 'guess' ? [guesser, knower] : [knower, guesser];

      await server.run.kill();
      await guesser.logged('store-lost');
      t.not((await strays(guesser, sessions)).length, 0);
      await whileFrozen(late, async () => {
        await server.start();
        await until(() => server.ask('hlen', name('holds')) === '60');
        t.is(areInRedis(server, sessions), early === knower);
      });
      await until(async () => (await strays(guesser, sessions)).length === 0);
      t.deepEqual(await strays(knower, sessions), []);
      t.true(areInRedis(server, sessions) && isSound(server));
      await load.stop();
      t.deepEqual(load.failures, []);
    },
  );
}

test.serial('a hold that only its age vouches for also beats a guess', async (t) => {
  const [server, upstreams] = [await redis(t), await apps(t, 3)];
  const knower = await replica(t, server, [upstreams[0]]);
  const users = keys(30);
  const homes = await servers(knower, users);
  await knower.reload(upstreams);
  const guesser = await proxyFor(t, upstreams, { hold: server.hold });
  await whileFrozen(knower, async () => {
    server.ask('flushall');
    t.notDeepEqual(await servers(guesser, users), homes);
  });
  await until(async () => isDeepStrictEqual(await servers(guesser, users), homes));
  t.deepEqual(await servers(knower, users), homes);
});

test.serial('drain --wait ends once a count that was too high has been repaired', async (t) => {
  const [server, upstreams] = [await redis(t), await apps(t, 2)];
  const [proxy] = await embedded(t, server, [upstreams]);
  const other = await proxyFor(t, upstreams, { hold: server.hold });
  const users = keys(40);
  const homes = await servers(other, users);
  await other.close();
  const drain = command(t, proxy, 'drain', 'app-1', '--wait');
  await drain.prints(/still has [1-9]\d* held keys/);

  // No replica knows these any more, so they stay lost.
  server.ask('hdel', name('holds'), ...users.filter((_, i) => homes[i] === 'app-1').map(fieldOf));
  await drain.prints(/app-1 is drained/);
  t.is(await drain.exit, 0);
  t.deepEqual(await warningsOf(proxy), []);
  t.deepEqual(server.hash('counts'), { 'app-2': `${tally(homes)['app-2']}` });
});

test.serial('drain --wait does not take a flush for the end of the sessions', async (t) => {
  const [server, upstreams] = [await redis(t), await apps(t, 1)];
  const [a] = await embedded(t, server, [upstreams]);
  const b = await replica(t, server, upstreams);
  await request(b, { key: 'k' });
  const drain = command(t, a, 'drain', 'app-1', '--wait');
  await drain.prints(/still has 1 held keys, 0 requests and 0 tunnels\n/);
  await whileFrozen(b, async () => {
    server.ask('flushall');
    await drain.prints(/still has 0 held keys.*Redis has just lost data/);
  });
  await t.notThrowsAsync(drain.prints(/still has 1 held keys.*Redis has just lost data/));
});

test.serial(
  'many pages of holds are counted exactly, while holds come, move and end',
  async (t) => {
    const server = await redis(t);
    const policy = { idle: 3_600_000, max: null, maxKeys: 100_000 };
    const settings = { ...policy, ...server.hold, timeout: 30_000, prefix: 'ringway:' };
    const store = new RedisStore(settings, (problem) => t.fail(problem));
    t.teardown(() => store.close());
    await store.start();
    const claim = (users, more) =>
      store.claim(
        users.map((key, i) => ({ digest: digestOf(key), upstream: `app-${i % 5}`, ...more })),
      );
    for (let batch = 0; batch < 16; batch++) await claim(keys(500, `old${batch}`));

    server.ask('del', name('counts'), name('once'));
    await claim(['first'], { age: 1000 });
    let rounds = 0;
    for (; server.ask('exists', name('recount')) === '1'; rounds++) {
      await Promise.all([
        claim(keys(50, `new${rounds}`), { upstream: 'new' }),
        claim(keys(50, `old${rounds}`), { upstream: 'moved', replaces: true }),
        claim(keys(50, `ended${rounds}`), { upstream: 'ended', quiet: policy.idle }),
      ]);
    }
    t.true(rounds > 1);
    const counts = await store.counts();
    t.deepEqual(
      ['new', 'moved', 'ended'].map((upstream) => counts.get(upstream)),
      [50 * rounds, 50 * rounds, undefined],
    );
    t.true(isSound(server));
  },
);
