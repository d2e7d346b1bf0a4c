// A Redis that is full, forgets its scripts, allows little, or is shared between pools.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { keys, request, servers, setMode } from '../support/client.js';
import { ROOT } from '../support/files.js';
import { proxyFor, stateOf } from '../support/proxy.js';
import { app, apps } from '../support/servers.js';
import { until } from '../support/wait.js';
import {
  areInRedis,
  BY_COOKIE,
  command,
  embedded,
  fieldOf,
  hasTold,
  logIn,
  loginApps,
  redis,
  replica,
  replicas,
  strays,
  warningsOf,
} from './redis-rig.js';

const problem = async (proxy) => (await proxy.status()).holds.problem;
const wasLost = (proxy) => hasTold(proxy, 'store-lost');

test.serial('a full Redis is a problem and gets no new hold, until it has room', async (t) => {
  const [server, upstreams] = [await redis(t), await loginApps(t, 3)];
  const [a, b] = await replicas(t, server, [upstreams, upstreams], BY_COOKIE);
  const earlier = await logIn(a, 30);
  server.ask('setrange', 'ballast', 4_000_000, 'x');
  server.ask('config', 'set', 'maxmemory', '3mb');
  await until(async () => /maxmemory/.test(await problem(a)));
  await a.logged('store-full');
  t.deepEqual(await warningsOf(a), ['store-full']);

  const later = await logIn(a, 100);
  await b.status();
  for (const proxy of [a, b]) t.deepEqual(await strays(proxy, [...earlier, ...later]), []);
  t.is(server.ask('hlen', 'ringway:v1:holds'), '30');
  const newcomer = await proxyFor(t, upstreams, { ...BY_COOKIE, hold: server.hold });
  t.deepEqual(await strays(newcomer, earlier), []);
  await command(t, a, 'drain', 'app-1', '--timeout', '0s').prints(/gave up.*Redis is full/);
  await b.logged('draining');

  server.ask('del', 'ballast');
  await until(async () => (await problem(a)) === undefined && areInRedis(server, later));
  t.false((await wasLost(a)) || (await wasLost(b)));
});

test.serial('a replica that joins a full Redis hears of moves once it has room', async (t) => {
  const [server, upstreams] = [await redis(t), await loginApps(t, 3)];
  const [a] = await embedded(t, server, [upstreams], BY_COOKIE);
  const sessions = await logIn(a, 30);
  server.ask('setrange', 'ballast', 4_000_000, 'x');
  server.ask('config', 'set', 'maxmemory', '3mb');
  const b = await proxyFor(t, upstreams, { ...BY_COOKIE, hold: server.hold });
  t.deepEqual(await strays(b, sessions), []);

  server.ask('del', 'ballast');
  await until(() => server.ask('pubsub', 'numsub', 'ringway:v1:moved').endsWith('\n2'));
  await until(async () => (await problem(b)) === undefined);
  // Redis is not told of this move, so only the message can have brought it.
  const [{ key, home }] = sessions;
  const other = home === 'app-1' ? 'app-2' : 'app-1';
  server.ask('publish', 'ringway:v1:moved', `#0 other moved ${fieldOf(key)} ${other}`);
  await until(async () => (await strays(b, [{ key, home: other }])).length === 0);
  t.false(await wasLost(b));
});

test.serial('new keys stop at the limit of a Redis that they fill', async (t) => {
  const server = await redis(t);
  const [proxy] = await embedded(t, server, [await apps(t, 1, (_, response) => response.end())]);
  await servers(proxy, keys(200, 'first'));
  const limit = server.info('used_memory') + 100_000;
  server.ask('config', 'set', 'maxmemory', limit);
  t.deepEqual([...new Set(await servers(proxy, keys(3000)))], ['app-1']);
  await proxy.logged('store-full');
  // Each takes over 150 bytes, so all of them would be far past the limit.
  t.true(Number(server.ask('hlen', 'ringway:v1:holds')) < 1700);
  t.false(await wasLost(proxy));
});

test.serial('SCRIPT FLUSH is no outage', async (t) => {
  const [server, upstreams] = [await redis(t), await loginApps(t, 3)];
  const [proxy] = await embedded(t, server, [upstreams], BY_COOKIE);
  for (let round = 0; round < 3; round++) {
    server.ask('script', 'flush');
    t.true(areInRedis(server, await logIn(proxy, 20)));
  }
  t.deepEqual(await warningsOf(proxy), []);
  t.false(await wasLost(proxy));
});

const [, RULES] = /^ACL SETUSER ringway (.*)$/m.exec(
  readFileSync(join(ROOT, 'docs/redis.md'), 'utf8'),
);

/** A Redis whose `hold` signs in under these rules. */
async function guarded(t, rules) {
  const server = await redis(t);
  t.is(server.ask('acl', 'setuser', 'ringway', ...rules.split(' ')), 'OK');
  server.hold.store = `redis://ringway:PASSWORD@127.0.0.1:${server.port}`;
  return server;
}

test.serial('the ACL in the docs is enough, and every command in it is used', async (t) => {
  const [server, upstreams] = [await guarded(t, RULES), await loginApps(t, 3)];
  server.ask('config', 'resetstat');
  const [a, b] = await embedded(t, server, [upstreams, upstreams], BY_COOKIE);
  const sessions = await logIn(a, 30);
  t.deepEqual(await strays(b, sessions), []);
  await setMode(a, 'app-1', 'disabled');
  await b.logged('disabled');
  t.is((await strays(b, sessions)).length, 10);
  server.ask('del', 'ringway:v1:counts');
  await until(async () => (await warningsOf(a)).includes('store-wiped'));
  await until(async () => (await a.status()).holds.keys === 30);

  t.false((await wasLost(a)) || (await wasLost(b)));
  // The client library may introduce itself, and takes no for an answer.
  t.notRegex(server.ask('acl', 'log'), /^object\n(?!client\b)/m);
  const used = server.ask('info', 'commandstats');
  t.deepEqual(
    RULES.match(/(?<=\+)\S+/g).filter((command) => !used.includes(`cmdstat_${command}:`)),
    [],
  );
});

test.serial('an ACL that has only what release 0.1.0 needed still works', async (t) => {
  const rules = `on >PASSWORD ~ringway:* resetchannels &ringway:v1:moved +select +evalsha +script|load +subscribe +publish +time +pttl +pexpire +hget +hgetall +hset +hdel +hlen +hincrby +zadd +zrem +zscore +zcount +zrangebyscore`;
  const [server, upstreams] = [await guarded(t, rules), await loginApps(t, 3)];
  server.hold.store += '/1';
  const [proxy] = await embedded(t, server, [upstreams], BY_COOKIE);
  await logIn(proxy, 30);
  t.is(server.ask('-n', '1', 'del', 'ringway:v1:counts'), '1');
  await until(async () => (await proxy.status()).holds.keys === 30);
  t.false(await wasLost(proxy));
});

test.serial('pools in databases 0 and 1 with one prefix leave each other alone', async (t) => {
  const server = await redis(t);
  const [first, second] = [await apps(t, 2), [await app(t, 'app-1'), await app(t, 'app-2')]];
  const [zero, one] = await Promise.all([
    replica(t, server, first),
    replica(t, server, second, { hold: { store: `${server.hold.store}/1` } }),
  ]);
  const users = keys(40);
  const homes = await servers(one, users);
  t.deepEqual(await servers(zero, users), homes);
  t.true(homes.includes('app-1'));

  first[0].stop();
  t.deepEqual([...new Set(await servers(zero, users))], ['app-2']);
  t.deepEqual([...new Set(server.holders(users))], ['app-2']);
  await setMode(zero, 'app-2', 'draining');
  t.is((await one.status()).replicas.length, 1);
  t.deepEqual(await servers(one, users), homes);
  t.is((await stateOf(one, 'app-2')).mode, 'active');
  t.is((await request(one, { key: 'new' })).status, 200);
});
