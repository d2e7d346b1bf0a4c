import test from 'ava';
import { createPlacement, plan } from '../../dist/index.js';
import { callAdmin, keys, request, servers, setMode } from '../support/client.js';
import { scratchFile } from '../support/files.js';
import { ringway } from '../support/processes.js';
import { becomes, proxyFor, QUICK_PROBES, settingsFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { openSocket, socketApps } from '../support/websocket.js';

const key = { header: 'x-key', direct: true };
const NAMES = ['app-1', 'app-2', 'app-3', 'app-4'];
const hashed = (upstreams, name) => createPlacement(settingsFor(upstreams)).locate(name);

for (const [title, settings] of [
  ['without holds', {}],
  ['with holds', { hold: {} }],
]) {
  test(`${title}, a name reaches its upstream while that is active or draining`, async (t) => {
    const upstreams = await apps(t, 4);
    const proxy = await proxyFor(t, upstreams, { key, admin: { listen: 0 }, ...settings });
    t.deepEqual(await servers(proxy, NAMES), NAMES);
    await setMode(proxy, 'app-2', 'draining');
    t.deepEqual(await servers(proxy, NAMES), NAMES);
    await setMode(proxy, 'app-2', 'disabled');
    t.true(['app-1', 'app-3', 'app-4'].includes((await request(proxy, { key: 'app-2' })).app));
    await setMode(proxy, 'app-2', 'active');
    t.deepEqual(await servers(proxy, NAMES), NAMES);
  });

  test(`${title}, a dead upstream has a stand-in until it is back`, async (t) => {
    const upstreams = await apps(t, 3);
    const proxy = await proxyFor(t, upstreams, { key, health: QUICK_PROBES, ...settings });
    upstreams[0].stop();
    const first = await request(proxy, { key: 'app-1' });
    t.is(first.json().headers['ringway-home'], 'app-1');
    await becomes(proxy, 'app-1', 'down');
    t.is((await request(proxy, { key: 'app-1' })).app, first.app);
    await upstreams[0].restart();
    await becomes(proxy, 'app-1', 'up');
    t.is((await request(proxy, { key: 'app-1' })).app, 'app-1');
  });
}

test('without failover, a dead upstream has no stand-in', async (t) => {
  const upstreams = await apps(t, 2);
  const proxy = await proxyFor(t, upstreams, { key, failover: false });
  upstreams[0].stop();
  t.deepEqual(await servers(proxy, ['app-1', 'app-2']), [503, 'app-2']);
});

test("the name can be cut from a cookie, a WebSocket's too, and other sources name nobody", async (t) => {
  const upstreams = await socketApps(t, 4);
  const sources = [{ cookie: 'JSESSIONID', match: '\\.([^.]+)$', direct: true }, 'header:x-key'];
  const proxy = await proxyFor(t, upstreams, { key: sources });
  for (const name of NAMES) {
    const headers = { cookie: `JSESSIONID=0A1B.${name}` };
    t.is((await request(proxy, { headers })).app, name);
    t.is((await openSocket(t, proxy, { headers })).app, name);
    t.is((await request(proxy, { key: name })).app, hashed(upstreams, name));
  }
});

test('an unknown name is hashed', async (t) => {
  const upstreams = await apps(t, 4);
  const proxy = await proxyFor(t, upstreams, { key });
  t.deepEqual(
    await servers(proxy, keys(20)),
    keys(20).map((name) => hashed(upstreams, name)),
  );
});

test('a backup can be named only while the backups serve', async (t) => {
  const [main, ...spares] = await apps(t, 4);
  const upstreams = [main, ...spares.map(({ entry }) => ({ ...entry, backup: true }))];
  const proxy = await proxyFor(t, upstreams, { key, admin: { listen: 0 } });
  const backups = NAMES.slice(1);
  t.deepEqual(await servers(proxy, backups), ['app-1', 'app-1', 'app-1']);
  await setMode(proxy, 'app-1', 'draining');
  t.deepEqual(await servers(proxy, backups), backups);
});

test('a backup cannot be named when nobody serves', async (t) => {
  const [main, spare] = await apps(t, 2);
  const upstreams = [
    { ...main.entry, mode: 'draining' },
    { ...spare.entry, mode: 'draining', backup: true },
  ];
  const proxy = await proxyFor(t, upstreams, { key });
  t.deepEqual(await servers(proxy, ['app-1', 'app-2']), ['app-1', 503]);
});

test('without failover, a dead upstream does not open the way to a backup', async (t) => {
  const [main, spare] = await apps(t, 2);
  const settings = { key, failover: false, health: QUICK_PROBES };
  const proxy = await proxyFor(t, [main, { ...spare.entry, backup: true }], settings);
  main.stop();
  await becomes(proxy, 'app-1', 'down');
  t.deepEqual(await servers(proxy, ['app-2']), [503]);
});

test('locate, the admin API, the library and plan follow names as the proxy does', async (t) => {
  const [a, b, c, d] = await apps(t, 4);
  const upstreams = [a, b, { ...c.entry, mode: 'draining' }, { ...d.entry, backup: true }];
  const settings = settingsFor(upstreams, { key });
  const proxy = await proxyFor(t, upstreams, { key, admin: { listen: 0 } });
  const placement = createPlacement(settings);
  const served = await servers(proxy, NAMES);
  const file = scratchFile(t, settings);
  const { stdout } = await ringway(t, ['locate', '--explain', '-c', file, ...NAMES]);
  for (const [index, name] of NAMES.entries()) {
    t.is(stdout.split('\n')[index].split('\t')[1], served[index]);
    t.is(placement.locate(name), served[index]);
    t.is(placement.fallbackOrder(name)[0], served[index]);
    t.is((await callAdmin(proxy, 'GET', `/api/locate?key=${name}`)).json().upstream, served[index]);
  }
  const grown = createPlacement({ ...settings, upstreams: [...settings.upstreams, ...keys(20)] });
  t.is(plan(placement, grown, { keys: NAMES.slice(0, 3) }).moved, 0);
});

test('a drain waits for the sessions that name their upstream, though none is counted', async (t) => {
  const upstreams = await apps(t, 2);
  const settings = { key, admin: { listen: 0 }, log: { level: 'silent' } };
  const proxy = await proxyFor(t, upstreams, settings);
  const drain = (...args) => ringway(t, ['drain', 'app-1', ...args, '--admin', proxy.adminUrl]);
  const early = await drain('--timeout', '0s');
  t.is(early.code, 1);
  t.regex(early.stdout, /should take about 30m/);
  await proxy.reload(settingsFor(upstreams, { ...settings, hold: { idle: '50ms' } }));
  t.regex((await drain('--wait')).stdout, /is drained/);
});
