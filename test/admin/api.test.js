import { once } from 'node:events';
import test from 'ava';
import { callAdmin, keys, request, servers, setMode } from '../support/client.js';
import { save, scratchFolder } from '../support/files.js';
import { CLI, launch, proxyProcess, ringway } from '../support/processes.js';
import { proxyFor, settingsFor, stateOf } from '../support/proxy.js';
import { app, apps, reservePort } from '../support/servers.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { head, rawClient } from '../support/wire.js';

const ADMIN = { admin: { listen: 0 } };
const read = async (proxy, path) => (await callAdmin(proxy, 'GET', path)).json();

test('the status describes each upstream, and replicas share a fingerprint', async (t) => {
  const [a, b] = await apps(t, 2);
  const upstreams = [a.entry, { ...b.entry, weight: 3 }];
  const proxy = await proxyFor(t, upstreams, ADMIN);
  const status = await read(proxy, '/api/status');
  t.like(status.upstreams[1], {
    name: 'app-2',
    url: b.url,
    weight: 3,
    health: 'up',
    why: 'its probes pass',
    mode: 'active',
    counts: { requests: 0 },
  });
  t.true(Math.abs(status.upstreams[1].share - 0.75) < 0.015);
  const fingerprint = async (...args) => (await (await proxyFor(t, ...args)).status()).fingerprint;
  t.is(await fingerprint(upstreams.toReversed()), status.fingerprint);
  t.not(await fingerprint([a, b]), status.fingerprint);
  t.not(await fingerprint(upstreams, { key: 'ip' }), status.fingerprint);
});

test('locate says who owns a key, who serves it, and why', async (t) => {
  const proxy = await proxyFor(t, await apps(t, 3), ADMIN);
  const key = 'zoë & co+';
  const path = `/api/locate?${new URLSearchParams({ key })}`;
  const { app: owner } = await request(proxy, { key });
  t.like(await read(proxy, path), { owner, upstream: owner, reason: 'owner' });
  await setMode(proxy, owner, 'draining');
  const { app: upstream } = await request(proxy, { key });
  t.like(await read(proxy, path), {
    owner,
    upstream,
    why: `its owner ${owner} is draining, so ${upstream} stands in`,
    order: [owner, upstream],
  });
});

test('a mode moves what its preview said, and is announced as an event', async (t) => {
  const [a, b] = await apps(t, 2);
  const name = 'é/<b> 100%';
  const proxy = await proxyFor(t, [{ name, url: a.url }, b], ADMIN);
  const subscribe = (...fields) =>
    rawClient(t, { url: proxy.adminUrl }).send(
      head('GET /api/events HTTP/1.1', 'Host: localhost', ...fields),
    );
  const events = subscribe();
  await events.sees('text/event-stream');
  const preview = await read(
    proxy,
    `/api/upstreams/${encodeURIComponent(name)}/preview?mode=disabled`,
  );
  t.is((await stateOf(proxy)).mode, 'active');
  t.deepEqual((await setMode(proxy, name, 'disabled')).json(), preview);
  t.true(Math.abs(preview.moved - 0.5) < 0.02);
  t.false((await servers(proxy, keys(30))).includes('app-1'));
  for (const stream of [events, subscribe('Last-Event-ID: 0')]) {
    await stream.sees('}\n\n');
    t.like(JSON.parse(/data: (.*)/.exec(stream.text)[1]), {
      type: 'disabled',
      moved: preview.moved,
      cause: 'set through the admin API',
    });
  }
});

test('draining keeps tunnels, and disabling closes them', async (t) => {
  const proxy = await proxyFor(t, await socketApps(t, 1), ADMIN);
  const socket = await openSocket(t, proxy);
  await setMode(proxy, 'app-1', 'draining');
  t.is(await socket.echo('hi'), 'hi');
  await setMode(proxy, 'app-1', 'disabled');
  await until(() => socket.readyState === socket.CLOSED);
});

test('wrong calls get errors that name the cause', async (t) => {
  const proxy = await proxyFor(t, await apps(t, 1), ADMIN);
  for (const [method, path, body, status, error] of [
    ['GET', '/nothing', undefined, 404, /no such route/],
    ['GET', '/api/reload', undefined, 405, /takes POST/],
    ['GET', '/api/locate', undefined, 400, /give a key/],
    ['PUT', '/api/upstreams/%zz/mode', { mode: 'active' }, 404, /no upstream is named "%zz"/],
    ['PUT', '/api/upstreams/app-1/mode', { mode: 'off' }, 400, /active, draining, disabled/],
    ['PUT', '/api/upstreams/app-1/mode', undefined, 400, /not JSON/],
    ['PUT', '/api/upstreams/app-1/mode', { mode: 'x'.repeat(9000) }, 413, /too large/],
  ]) {
    const answer = await callAdmin(proxy, method, path, body);
    t.is(answer.status, status);
    t.regex(answer.json().error, error);
  }
});

test('with a token, only the health routes answer without it', async (t) => {
  const proxy = await proxyFor(t, await apps(t, 1), { admin: { listen: 0, token: 's3cret' } });
  const status = async (path, authorization) =>
    (
      await callAdmin(proxy, 'GET', path, undefined, {
        host: 'pod.internal',
        ...(authorization && { authorization }),
      })
    ).status;
  for (const wrong of [undefined, 'Bearer', 'Bearer s3cre', 'Bearer s3crets', 'Basic s3cret']) {
    for (const path of ['/api/status', '/api/events', '/metrics'])
      t.is(await status(path, wrong), 401);
  }
  t.is(await status('/api/status', 'Bearer s3cret'), 200);
  t.deepEqual([await status('/healthz'), await status('/readyz')], [200, 200]);
});

test('without a token, a page from elsewhere can neither read nor change anything', async (t) => {
  const proxy = await proxyFor(t, await apps(t, 1), ADMIN);
  const { port } = new URL(proxy.adminUrl);
  for (const headers of [
    { origin: 'https://evil.example' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { 'sec-fetch-site': 'cross-site' },
    { host: `evil.example:${port}`, origin: `http://evil.example:${port}` },
    { host: `127.0.0.1.evil.example:${port}` },
  ]) {
    t.is((await callAdmin(proxy, 'GET', '/api/status', undefined, headers)).status, 403);
    t.is((await callAdmin(proxy, 'POST', '/api/reload', undefined, headers)).status, 403);
    t.is(
      (await callAdmin(proxy, 'PUT', '/api/upstreams/app-1/mode', { mode: 'disabled' }, headers))
        .status,
      403,
    );
  }
  t.deepEqual((await proxy.status()).events, []);
  for (const host of [`localhost:${port}`, `[::1]:${port}`]) {
    t.is(
      (await callAdmin(proxy, 'POST', '/api/reload', undefined, { host, origin: `http://${host}` }))
        .status,
      200,
    );
  }
});

test('in a shutdown the port closes, and to callers it had, /readyz fails and /healthz does not', async (t) => {
  let pending;
  const upstream = await app(t, 'a', (_, response) => (pending = response));
  const proxy = await proxyFor(t, [upstream], { ...ADMIN, timeouts: { shutdown: '1m' } });
  const slow = request(proxy);
  await until(() => pending);
  const [ready, healthy] = ['/readyz', '/healthz'].map((path) =>
    rawClient(t, { url: proxy.adminUrl }).send(`GET ${path} HTTP/1.1\r\nHost: localhost\r\n`),
  );
  await Promise.all([ready, healthy].map(({ socket }) => once(socket, 'connect')));
  t.is((await callAdmin(proxy, 'GET', '/readyz')).status, 200);
  const closed = proxy.close();
  await t.throwsAsync(callAdmin(proxy, 'GET', '/readyz'), { code: 'ECONNREFUSED' });
  t.is((await ready.send('\r\n').answer()).status, 503);
  t.is((await healthy.send('\r\n').answer()).status, 200);
  pending.end();
  await Promise.all([slow, closed]);
});

test('the commands operate a proxy that they find by its config', async (t) => {
  const upstreams = await socketApps(t, 2);
  const settings = { watch: false, admin: { listen: await reservePort(), token: '${TOKEN}' } };
  const env = { TOKEN: 's3cret' };
  const proxy = await proxyProcess(t, [upstreams[0]], settings, { env });
  const run = (...args) => ringway(t, [...args, '-c', proxy.file], { env });
  const socket = await openSocket(t, proxy);

  save(proxy.file, settingsFor(upstreams, settings));
  t.regex((await run('reload')).stdout, /^Reloaded\. (49|50)\.\d% of keys move/);
  const drain = launch(t, process.execPath, [CLI, 'drain', 'app-1', '--wait', '-c', proxy.file], {
    env,
  });
  await drain.prints(/app-1 still has .*1 tunnel/);
  t.like(await run('drain', 'app-1', '--timeout', '1ms'), { code: 1 });
  socket.close();
  t.is(await drain.exit, 0);
  t.regex(drain.stdout, /app-1 is drained\n$/);
  t.regex((await run('disable', 'app-2')).stdout, /^app-2 is disabled/);
  t.regex((await run('enable', 'app-1')).stdout, /^app-1 is active; about 100.0% of keys moved/);
  t.like(await run('enable', 'nobody'), {
    code: 1,
    stderr: 'no upstream is named "nobody"; there are: app-1, app-2\n',
  });

  save(proxy.file, settingsFor(upstreams, { ...settings, failover: 'maybe' }));
  t.like(await run('reload'), { code: 1, stdout: '' });
  t.regex(
    (await run('status')).stdout,
    /^app-2 +up +disabled +0.0%[^]*The last reload failed[^]*failover/m,
  );

  const direct = (env) =>
    ringway(t, ['status', '--json', '--admin', proxy.adminUrl], { cwd: scratchFolder(t), env });
  t.regex((await direct()).stderr, /needs its token/);
  t.is(JSON.parse((await direct({ RINGWAY_ADMIN_TOKEN: 's3cret' })).stdout).upstreams.length, 2);
  await proxy.kill();
  t.regex((await run('status')).stderr, /^cannot reach the admin API at .*ECONNREFUSED/);
  t.notRegex(proxy.stdout, /s3cret/);
});
