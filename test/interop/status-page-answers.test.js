import test from 'ava';
import { authority, DAY } from '../support/certificates.js';
import { keys, request, servers, setMode } from '../support/client.js';
import { proxyFor, QUICK_PROBES, settingsFor } from '../support/proxy.js';
import { app, apps } from '../support/servers.js';
import { ADMIN, alterStatus, open, startBrowser, stopBrowser } from '../support/status-page.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';

test.before(startBrowser);
test.after.always(stopBrowser);

test.serial('lost sessions go from at risk, to being lost, to a total', async (t) => {
  const upstreams = await apps(t, 3);
  const proxy = await proxyFor(t, upstreams, { ...ADMIN, hold: {}, health: QUICK_PROBES });
  const lost = (await servers(proxy, keys(30))).filter((name) => name === 'app-2').length;
  const { page, reads } = await open(t, proxy);
  await reads('#wrong.good', 'No, all is well');
  await reads('#sessions.good', 'None lost');

  upstreams[1].stop();
  await reads('#sessions.warn', `${lost} at risk`);
  await reads('#changed', /\d s ago\s*app-2 is down/);
  t.is(await page.title(), '1 problem · Ringway');
  await servers(proxy, keys(30));
  await reads('#sessions.bad', `Yes: ${lost} in the last`);
  await reads('#alerts', `Sessions are being lost: ${lost} sessions`);

  const late = await open(t, proxy);
  await late.reads('#sessions.bad', `Yes: ${lost} in the last 5 min`);

  let recent = { lost, quietFor: 3 * 60_000 };
  await alterStatus(t, page, (status) => ({ sessions: { ...status.sessions, recent } }));
  await reads('#sessions.warn', new RegExp(`${lost} in the last 5 min[^]*latest was 3 min ago`));
  recent = { lost: 0, quietFor: 6 * 60_000 };
  await reads(
    '#sessions',
    new RegExp(
      `None in the last 5 min[^]*6 min ago[^]*${lost} lost since the start: ${lost} refused`,
    ),
  );
});

test.serial('without hold, it does not claim that no session is lost', async (t) => {
  const upstreams = await apps(t, 2);
  const proxy = await proxyFor(t, upstreams, ADMIN);
  const { page, reads } = await open(t, proxy);
  await reads('#sessions', 'Not counted');
  upstreams[0].stop();
  await servers(proxy, keys(30));
  await reads('#sessions.warn', 'Perhaps');
  t.regex(await page.locator('#sessions').textContent(), /\d% of requests go to a stand-in/);
});

test.serial('a drain shows its progress, and is no fault even once the server stops', async (t) => {
  const upstreams = await socketApps(t, 2);
  const proxy = await proxyFor(t, upstreams, { ...ADMIN, health: QUICK_PROBES });
  const sockets = [];
  for (let i = 0; i < 4; i++) sockets.push(await openSocket(t, proxy, { key: 'alice' }));
  const name = sockets[0].app;
  await setMode(proxy, name, 'draining');
  const { page, reads } = await open(t, proxy);
  await reads('#upstreams tr.calm', '4 WebSockets left');
  sockets.pop().close();
  await reads('#upstreams tr.calm', '3 WebSockets left');
  t.is(await page.getByRole('progressbar').evaluate((bar) => bar.position), 0.25);
  t.is(await page.locator('.bad, .warn, #ring .down').count(), 0);

  for (const socket of sockets) socket.close();
  await reads('#upstreams tr.calm', 'drained');
  upstreams.find((upstream) => upstream.name === name).stop();
  await reads('#changed', `${name} is down`);
  t.is(await page.locator('#wrong .answer').textContent(), 'No, all is well');
});

test.serial('a row has its weight, what is open, what is held, and its errors', async (t) => {
  const [upstream] = await socketApps(t, 1, ({ url }, response) => {
    if (url !== '/hang') response.writeHead(url === '/fail' ? 500 : 200).end();
  });
  const proxy = await proxyFor(t, [{ ...upstream.entry, weight: 7 }], { ...ADMIN, hold: {} });
  await servers(proxy, keys(5));
  for (const key of keys(2)) await openSocket(t, proxy, { key });
  for (const key of keys(3)) request(proxy, { key, path: '/hang' }).catch(() => {});
  const { page, reads } = await open(t, proxy);
  await reads('#total-flight', '3');
  await servers(proxy, keys(3));
  await request(proxy, { path: '/fail' });
  await reads('#total-keyless', '25.0%');
  await reads('#alerts .bad', '25.0% of requests get a 5xx answer. Look at app-1');
  const cells = await page
    .locator('td.number')
    .evaluateAll((all) => all.map((cell) => [cell.dataset.label, cell.textContent]));
  t.like(Object.fromEntries(cells), {
    Weight: '7',
    'All 5xx': '1',
    'In flight': '3',
    WebSockets: '2',
    Held: '5',
    'No key': '25.0%',
  });
});

test.serial(
  'certificates near their end and a waiting restart are told, worst first',
  async (t) => {
    const ca = authority(t);
    const ending = (name, days) =>
      ca.issueWith(
        { type: 'ec', starts: Date.now() - 90 * DAY, ends: Date.now() + days * DAY },
        name,
      ).files;
    const certificates = [
      ending('far.test', 300.5),
      ending('near.test', 3.5),
      ending('gone.test', -1),
    ];
    const settings = { ...ADMIN, tls: { certificates }, log: { level: 'silent' } };
    const upstreams = await apps(t, 1);
    const proxy = await proxyFor(t, upstreams, settings);
    await proxy.reload(settingsFor(upstreams, { ...settings, workers: 2 }));
    const { page, reads } = await open(t, proxy);
    await reads('#wrong', 'Yes: 1 problem, 2 warnings');
    await reads('#alerts', /^outage.*expired at.*restart is needed.*workers.*expires at/);
    await reads('#about', /gone\.test.*expired.*near\.test.*3 days left.*far\.test.*300 days left/);
    t.is(await page.locator('#about .warn').textContent(), '3 days left');
    await reads('#identity', `version ${(await proxy.status()).version}`);
  },
);

test.serial(
  'it shows cautions and replicas, and a drain waits for the other replicas',
  async (t) => {
    const proxy = await proxyFor(t, [await app(t, 'a'), await app(t, 'b')], ADMIN);
    await setMode(proxy, 'a', 'draining');
    const { page, reads } = await open(t, proxy);
    await reads('#upstreams', 'safe to stop');
    await alterStatus(t, page, ({ fingerprint, upstreams: [a, b] }) => ({
      warnings: [{ type: 'caution', message: 'hold: is empty, and so off. Write hold: {}' }],
      upstreams: [{ ...a, elsewhere: { inFlight: 2, tunnels: 0, unaware: 1 } }, b],
      replicas: [
        { self: true, host: 'one', pid: 1, version: '1.0.0', fingerprint },
        { self: false, host: '<b>two', pid: 2, version: '0.9.0', fingerprint: 'another' },
      ],
    }));
    await until(() => page.locator('#problems').isVisible());
    t.is(
      await page.locator('#alerts').textContent(),
      'cautionhold: is empty, and so off. Write hold: {}',
    );
    await reads('#wrong.warn', 'Only 1 warning');
    await reads('#about', /<b>two.*0\.9\.0 places keys differently.*one.*this one/);
    await reads('#upstreams', '2 requests left; active on 1 other replica');
  },
);

test.serial('an upstream with no room is full, and its 503s are a problem', async (t) => {
  const { entry } = await app(t, 'a', () => {});
  const settings = { ...ADMIN, limits: { queue: 1 }, timeouts: { queue: '1m' } };
  const proxy = await proxyFor(t, [{ ...entry, maxRequests: 1 }], settings);
  for (const key of keys(2)) request(proxy, { key }).catch(() => {});
  const { reads } = await open(t, proxy);
  await reads('#upstreams tr.warn', 'full1 request waiting');
  t.is((await request(proxy, { key: 'late' })).status, 503);
  await reads('#alerts .bad', 'Requests get 503 for want of room at a.');
});
