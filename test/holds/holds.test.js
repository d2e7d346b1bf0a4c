import test from 'ava';
import { createPlacement } from '../../dist/index.js';
import { Strangers } from '../../dist/routing/strangers.js';
import { keys, request, servers, setMode } from '../support/client.js';
import { save } from '../support/files.js';
import { CLI, launch, proxyProcess } from '../support/processes.js';
import { becomes, proxyFor, QUICK_PROBES, settingsFor, stateOf } from '../support/proxy.js';
import { apps, echo, reservePort } from '../support/servers.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { get, rawClient } from '../support/wire.js';
import { forgottenLogins, SCENARIOS, sessionApps } from './scenarios.js';

for (const workers of [1, 2]) {
  for (const [title, scenario] of Object.entries(SCENARIOS)) {
    test.serial(`with ${workers} workers, ${title}`, (t) =>
      scenario(t, { count: 1, settings: { workers, hold: {} } }),
    );
  }
}

const HELD = { hold: {}, admin: { listen: 0 }, log: { level: 'silent' } };
const keyOwnedBy = (name, upstreams) =>
  keys(100).find((key) => createPlacement(settingsFor(upstreams)).locate(key) === name);

test('without holds, the same logins are lost', async (t) => {
  const proxy = await proxyFor(t, await sessionApps(t), { key: { cookie: 'connect.sid' } });
  t.true((await forgottenLogins(() => proxy)).length > 10);
});

test.serial(
  'an open WebSocket or stream keeps its hold, while a silent key loses its own',
  async (t) => {
    const upstreams = await socketApps(t, 2, (req, res) =>
      req.url === '/stream' ? res.write('open') : echo(req, res),
    );
    const settings = { ...HELD, hold: { idle: '1500ms' } };
    const proxy = await proxyFor(t, [upstreams[0]], settings);
    const users = keys(40)
      .filter((key) => createPlacement(settingsFor(upstreams)).locate(key) === 'app-2')
      .slice(0, 3);
    await openSocket(t, proxy, { key: users[0] });
    await rawClient(t, proxy)
      .send(get('/stream', `X-Key: ${users[1]}`))
      .sees('open');
    await request(proxy, { key: users[2] });
    await proxy.reload(settingsFor(upstreams, settings));
    await until(async () => (await proxy.status()).holds.keys === 2);
    t.deepEqual(await servers(proxy, users), ['app-1', 'app-1', 'app-2']);
  },
);

test('with no grace, a key whose upstream is removed moves once, and stays when that is added again', async (t) => {
  const upstreams = await apps(t, 3);
  const settings = { ...HELD, hold: { grace: '0s' } };
  const proxy = await proxyFor(t, upstreams, settings);
  const key = keyOwnedBy('app-1', upstreams);
  await request(proxy, { key });
  await proxy.reload(settingsFor(upstreams.slice(1), settings));
  const { app: moved } = await request(proxy, { key });
  await proxy.reload(settingsFor(upstreams, settings));
  const answer = await request(proxy, { key });
  t.is(answer.app, moved);
  t.is(answer.json().headers['ringway-home'], undefined);
  await proxy.reload(settingsFor(upstreams, { ...HELD, hold: null }));
  t.is((await request(proxy, { key })).app, 'app-1');
});

test('one dropped request does not move a hold', async (t) => {
  const upstreams = await apps(t, 2, (req, res) =>
    req.url === `/drop/${res.getHeader('x-app')}` ? req.socket.destroy() : res.end(),
  );
  const proxy = await proxyFor(t, upstreams, HELD);
  const key = keyOwnedBy('app-1', upstreams);
  t.is((await request(proxy, { key, path: '/drop/app-1' })).app, 'app-2');
  t.is((await request(proxy, { key })).app, 'app-1');
});

test('an outage of every upstream moves no hold', async (t) => {
  const upstreams = await apps(t, 3);
  const proxy = await proxyFor(t, upstreams, { ...HELD, health: QUICK_PROBES });
  const homes = await servers(proxy, keys(30));
  for (const { stop } of upstreams) stop();
  t.deepEqual(await servers(proxy, keys(30)), Array(30).fill(502));
  for (const { restart, name } of upstreams) await restart().then(() => becomes(proxy, name, 'up'));
  t.deepEqual(await servers(proxy, keys(30)), homes);
});

test('a stand-in that renews the same cookie does not take the hold', async (t) => {
  const upstreams = await apps(t, 2, (req, res) =>
    req.url === `/drop/${res.getHeader('x-app')}`
      ? req.socket.destroy()
      : res.setHeader('set-cookie', 'sid=k').end(),
  );
  const proxy = await proxyFor(t, upstreams, { ...HELD, key: 'cookie:sid' });
  const visit = async (path) => (await request(proxy, { path, headers: { cookie: 'sid=k' } })).app;
  const home = await visit('/');
  t.not(await visit(`/drop/${home}`), home);
  t.is(await visit('/'), home);
});

test('an upstream that this replica has never known is given two minutes to appear', (t) => {
  let now = 0;
  const strangers = new Strangers(() => now);
  t.false(strangers.isGone('new'));
  now = 120_000;
  t.true(strangers.isGone('new'));
});

test('without failover, a held key waits for its upstream', async (t) => {
  const upstreams = await apps(t, 2);
  const settings = { ...HELD, failover: false };
  const proxy = await proxyFor(t, [upstreams[0]], settings);
  const key = keyOwnedBy('app-2', upstreams);
  await request(proxy, { key });
  await proxy.reload(settingsFor(upstreams, settings));
  upstreams[0].stop();
  t.deepEqual(await servers(proxy, Array(6).fill(key)), Array(6).fill(503));
  await setMode(proxy, 'app-1', 'disabled');
  t.is((await request(proxy, { key })).app, 'app-2');
});

test('only a key cookie that is being set is held, and a large answer follows it whole', async (t) => {
  const cookies = [
    'other=1',
    'sid=',
    'sid=deleted; Max-Age=0',
    'sid=old; Expires=Thu, 01 Jan 1970 00:00:00 GMT',
    'sid="new"; Path=/',
  ];
  const upstreams = await apps(t, 1, (_, response) =>
    response.setHeader('set-cookie', cookies).end('x'.repeat(3_000_000)),
  );
  const proxy = await proxyProcess(t, upstreams, {
    key: 'cookie:sid',
    workers: 2,
    hold: {},
    admin: { listen: 0 },
  });
  const { body, headers } = await request(proxy);
  t.deepEqual([body.length, headers['set-cookie']], [3_000_000, cookies]);
  t.is((await stateOf(proxy)).counts.holds, 1);
});

test.serial('drain --wait shows the holds that remain, and ends when they have gone', async (t) => {
  const settings = { hold: {}, admin: { listen: await reservePort() } };
  const upstreams = await apps(t, 1);
  const proxy = await proxyProcess(t, upstreams, settings);
  await servers(proxy, keys(7));
  const drain = launch(t, process.execPath, [CLI, 'drain', 'app-1', '--wait', '-c', proxy.file]);
  await drain.prints(/still has 7 held keys/);
  save(proxy.file, settingsFor(upstreams, { ...settings, hold: { idle: '50ms' } }));
  t.is(await drain.exit, 0);
});
