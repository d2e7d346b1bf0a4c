// A key that one replica learns from an answer is held for them all.
import test from 'ava';
import { announcingApps, FORMS, LEARNING, lostSessions } from '../holds/learning-apps.js';
import { request } from '../support/client.js';
import { until } from '../support/wait.js';
import { get, rawClient } from '../support/wire.js';
import { embedded, redis, replicas, whileFrozen } from './redis-rig.js';

test('a key learnt at one replica can be used at once at another', async (t) => {
  const [server, upstreams] = [await redis(t), await announcingApps(t)];
  const [one, two] = await replicas(t, server, [upstreams, upstreams], { ...LEARNING, workers: 2 });
  t.deepEqual(await lostSessions(one, two, Object.keys(FORMS)), []);
  t.deepEqual(await lostSessions(two, one, Object.keys(FORMS), { query: '&bytewise' }), []);
});

test('a replica that has never seen a held key does not move it by learning it', async (t) => {
  const [server, upstreams] = [await redis(t), await announcingApps(t)];
  const [one, two] = await embedded(t, server, [upstreams, upstreams], LEARNING);
  const { app: home } = await request(one, { path: '/?sid=mine' });
  for (const path of ['/header', '/json', '/gzip'])
    await request(two, { path: `${path}?new=mine` });
  t.deepEqual(server.holders(['mine']), [home]);
  for (const proxy of [one, two]) t.is((await request(proxy, { path: '/?sid=mine' })).app, home);
});

test('the client sees no key until Redis has it, while other answers flow', async (t) => {
  const [server, upstreams] = [await redis(t), await announcingApps(t)];
  const [proxy] = await embedded(t, server, [upstreams], LEARNING);
  const paths = ['/header', '/json', '/gzip'];
  const sids = paths.map((_, index) => `secret-${index}`);
  let answered = 0;
  for (const upstream of upstreams) upstream.server.on('request', () => answered++);

  const clients = await whileFrozen(server.run, async () => {
    const waiting = paths.map((path, i) => rawClient(t, proxy).send(get(`${path}?new=${sids[i]}`)));
    await until(() => answered === paths.length);
    t.is((await request(proxy, { path: '/unrelated' })).status, 200);
    for (const { text } of waiting) t.false(text.includes('secret') || text.includes('\x1f\x8b'));
    return waiting;
  });
  for (const [index, client] of clients.entries()) {
    const home = (await client.answer()).get('x-app');
    t.deepEqual(server.holders([sids[index]]), [home]);
  }
});
