import test from 'ava';
import { keys, servers, setMode } from '../support/client.js';
import { proxyFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { until } from '../support/wait.js';
import { redis } from './redis-rig.js';

test('pools on one Redis share their holds and modes between replicas, and not with each other', async (t) => {
  const server = await redis(t);
  const all = await apps(t, 6);
  const named = (some) => some.map(({ url }, index) => ({ name: 'abc'[index], url }));
  const start = (count) =>
    proxyFor(t, named(all.slice(0, count)), {
      hold: server.hold,
      admin: { listen: 0 },
      pools: { api: { match: { path: '/api' }, upstreams: named(all.slice(3, 3 + count)) } },
    });
  const [users, others] = [keys(40), keys(30, 'other')];
  const first = await start(2);
  const homes = [await servers(first, users), await servers(first, others, { path: '/api' })];
  const second = await start(3);
  t.deepEqual(
    [await servers(second, users), await servers(second, others, { path: '/api' })],
    homes,
  );
  t.deepEqual(
    (await second.status()).pools.map(({ holds }) => holds.keys),
    [40, 30],
  );
  // The default pool has the names that it would have alone.
  const prefixes = server
    .ask('keys', '*')
    .split('\n')
    .map((name) => name.split('v1:')[0]);
  t.deepEqual([...new Set(prefixes)].sort(), ['ringway:', 'ringway:pool:api:']);

  await setMode(first, 'a', 'draining', 'api');
  const modes = async () => (await second.status()).pools.map(({ upstreams }) => upstreams[0].mode);
  await until(async () => (await modes())[1] === 'draining');
  t.deepEqual(await modes(), ['active', 'draining']);
});
