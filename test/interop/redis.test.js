import test from 'ava';
import { Holds } from '../../dist/holds/holds.js';
import { RedisStore } from '../../dist/holds/redis-store.js';
import { digestOf } from '../../dist/holds/store.js';
import { storeContract } from '../holds/contract.js';
import { fleet, SCENARIOS } from '../holds/scenarios.js';
import { authority } from '../support/certificates.js';
import { keys, request, servers, setMode, steadyLoad } from '../support/client.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { until } from '../support/wait.js';
import { redis } from './redis-rig.js';

storeContract('Redis', async (t, policy) => {
  const { hold } = await redis(t);
  const store = new RedisStore({ ...policy, ...hold, timeout: 10_000, prefix: '' }, (problem) =>
    t.fail(problem),
  );
  t.teardown(() => store.close());
  await store.start();
  return store;
});

for (const [title, scenario] of Object.entries(SCENARIOS)) {
  test.serial(`with two proxies on one Redis, ${title}`, async (t) => {
    await scenario(t, { count: 2, settings: { hold: (await redis(t)).hold } });
  });
}

test.serial('with two proxies of two workers each, a moved hold is known everywhere', async (t) => {
  await SCENARIOS['a moved hold is known everywhere'](t, {
    count: 2,
    settings: { workers: 2, hold: (await redis(t)).hold },
  });
});

test.serial('a move counts once, even while the use of its key is being reported', async (t) => {
  const policy = { idle: 3_600_000, max: null, maxKeys: 10 };
  const settings = { ...policy, ...(await redis(t)).hold, timeout: 10_000, prefix: '' };
  const store = new RedisStore(settings, (problem) => t.fail(problem));
  await store.start();
  const holds = new Holds(policy, 0, store);
  t.teardown(() => holds.close());
  const digest = digestOf('k');
  await holds.hold({ digest, upstream: 'a' });
  holds.use(digest);
  const move = { digest, upstream: 'b', replaces: 'a', cause: 'down' };
  await Promise.all([holds.report(), holds.hold(move), holds.hold(move)]);
  t.deepEqual([holds.use(digest), holds.moved.down], ['b', 1]);
});

const problem = async (proxy) => (await proxy.status()).holds.problem;

test.serial(
  "holds outlive a proxy's restart, under their prefix and without their keys",
  async (t) => {
    const { hold, ask } = await redis(t);
    const upstreams = await apps(t, 3);
    const first = await proxyFor(t, [upstreams[0]], { hold });
    await servers(first, keys(50));
    await first.close();
    t.deepEqual(
      [...new Set(await servers(await proxyFor(t, upstreams, { hold }), keys(50)))],
      ['app-1'],
    );
    t.is(
      new Set(
        await servers(
          await proxyFor(t, upstreams, { hold: { ...hold, prefix: 'other:' } }),
          keys(50),
        ),
      ).size,
      3,
    );
    for (const name of ask('keys', '*').split('\n')) {
      t.regex(name, /^(ringway|other):v1:(holds|once|repeated|counts|marks|replicas|facts)$/);
      t.true(Number(ask('pttl', name)) > 0);
    }
    t.notRegex(ask('hgetall', 'ringway:v1:holds'), /user-/);
  },
);

test.serial('a replica that hears of a new upstream late does not take its keys', async (t) => {
  const { hold } = await redis(t);
  const upstreams = await apps(t, 3);
  const early = await proxyFor(t, upstreams, { hold });
  const late = await proxyFor(t, upstreams.slice(0, 2), { hold });
  const homes = await servers(early, keys(30));
  t.true(homes.includes('app-3'));
  t.false((await servers(late, keys(30))).some(Number.isInteger));
  await late.reload(settingsFor(upstreams, { hold, log: { level: 'silent' } }));
  t.deepEqual([await servers(early, keys(30)), await servers(late, keys(30))], [homes, homes]);
});

// Holds that released versions wrote must stay readable. Add to this, and never change it.
test.serial('format v1 is read and written as documented', async (t) => {
  const { hold, ask } = await redis(t);
  const [alice, zoe] = ['2bd806c97f0e00af1a1fc3328fa763a9', '2752b88686847fa5c86f47b94ce652b7'];
  ask('hset', 'ringway:v1:holds', alice, `${Date.now()} app-3`);
  ask('zadd', 'ringway:v1:repeated', `${Date.now() + 60_000}`, alice);
  ask('hset', 'ringway:v1:counts', 'app-3', '1');
  const [a, b, c] = await apps(t, 3);
  const proxy = await proxyFor(
    t,
    [a, { ...b.entry, mode: 'draining' }, { ...c.entry, mode: 'draining' }],
    { hold },
  );
  t.deepEqual(await servers(proxy, ['alice', 'zoë']), ['app-3', 'app-1']);
  t.regex(ask('hget', 'ringway:v1:holds', zoe), /^\d{13} app-1$/);
  t.regex(ask('zscore', 'ringway:v1:once', zoe), /^\d{13}$/);
  t.is(ask('hget', 'ringway:v1:counts', 'app-1'), '1');
});

test.serial("a held key's request needs no answer from Redis", async (t) => {
  const server = await redis(t);
  const proxy = await proxyFor(t, await apps(t, 2), { hold: { ...server.hold, timeout: '1h' } });
  const homes = await servers(proxy, keys(20));
  server.run.child.kill('SIGSTOP');
  t.deepEqual(await servers(proxy, keys(20)), homes);
  server.run.child.kill('SIGCONT');
});

for (const [fault, signal, recover] of [
  ['killing', 'SIGKILL', (server) => server.start()],
  ['freezing', 'SIGSTOP', (server) => server.run.child.kill('SIGCONT')],
]) {
  test.serial(
    `${fault} Redis under load fails no request, and sharing resumes by itself`,
    async (t) => {
      const server = await redis(t);
      const upstreams = await apps(t, 3, (_, response) => response.end());
      const shape = { count: 2, settings: { hold: { ...server.hold, timeout: '1s' } } };
      const { proxies, each, agreed, reload } = await fleet(t, upstreams.slice(0, 2), shape);
      const users = keys(100);
      const homes = await agreed(users);
      await reload(upstreams);
      const load = steadyLoad(t, proxies, [...users, ...keys(50_000, 'new')], { lanes: 4 });

      await until(() => load.sent > 300);
      server.run.child.kill(signal);
      await each((proxy) => until(() => problem(proxy)));
      t.deepEqual(await agreed(users), homes);

      // One proxy moves a key while it cannot tell the other.
      await setMode(proxies[0], homes[0], 'disabled');
      const { app: moved } = await request(proxies[0], { key: users[0] });
      await setMode(proxies[0], homes[0], 'active');

      await recover(server);
      await each((proxy) => proxy.logged('store-recovered'));
      await until(async () => (await request(proxies[1], { key: users[0] })).app === moved);
      await load.stop();
      t.deepEqual(load.failures, []);
      const latecomer = await proxyFor(t, upstreams, { hold: server.hold });
      await until(async () => (await latecomer.status()).holds.keys >= load.sent);
      t.deepEqual(await servers(latecomer, users), [moved, ...homes.slice(1)]);
    },
  );
}

test.serial(
  'rediss:// with a password works, and a wrong one stops no request and is never shown',
  async (t) => {
    const ca = authority(t);
    const { cert, key } = ca.issue('127.0.0.1').files;
    const { port } = await redis(t, (port) => [
      ...['--port', '0', '--tls-port', port, '--tls-cert-file', cert, '--tls-key-file', key],
      ...['--tls-auth-clients', 'no', '--requirepass', 'p@ss word'],
    ]);
    const upstreams = await apps(t, 1);
    const start = (password, tls) =>
      proxyFor(t, upstreams, {
        hold: { store: `rediss://:${password}@127.0.0.1:${port}/2`, tls, timeout: '10s' },
      });
    const good = await start('p%40ss%20word', { ca: ca.file });
    await request(good, { key: 'k' });
    t.deepEqual((await good.status()).holds, { store: 'redis', keys: 1, problem: undefined });
    t.regex(await problem(await start('p%40ss%20word')), /UNABLE_TO_VERIFY/);
    const wrong = await start('hunter2', { ca: ca.file });
    t.is((await request(wrong, { key: 'k' })).status, 200);
    t.regex(await problem(wrong), /WRONGPASS/);
    t.notRegex(JSON.stringify(await wrong.status()), /hunter2/);
  },
);
