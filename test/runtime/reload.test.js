import { appendFileSync, mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { stringify } from 'yaml';
import { startProxy } from '../../dist/index.js';
import { authority } from '../support/certificates.js';
import { callAdmin, keys, request, servers, setMode } from '../support/client.js';
import { save, scratchFile, scratchFolder } from '../support/files.js';
import { proxyProcess } from '../support/processes.js';
import { proxyFor, settingsFor, stateOf } from '../support/proxy.js';
import { app, apps, echo, reservePort } from '../support/servers.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { connect } from 'node:tls';
import { once } from 'node:events';

const KEYS = keys(60);
const quiet = (upstreams, more) => settingsFor(upstreams, { log: { level: 'silent' }, ...more });
const size = async (proxy) => (await proxy.status()).upstreams.length;

async function watching(t, file) {
  const proxy = await startProxy(file);
  t.teardown(() => proxy.close());
  return proxy;
}

test('a file saved in place or by rename is applied, time after time', async (t) => {
  const upstreams = await apps(t, 4);
  const file = scratchFile(t, quiet(upstreams.slice(0, 1)));
  const proxy = await watching(t, file);
  const byRename = (path, content) => renameSync(save(`${path}.new`, content), path);
  for (const [index, write] of [byRename, save, byRename].entries()) {
    write(file, quiet(upstreams.slice(0, index + 2)));
    await until(async () => (await size(proxy)) === index + 2);
  }
  t.is(new Set(await servers(proxy, KEYS)).size, 4);
});

test("a ConfigMap's symlink swap is applied", async (t) => {
  const upstreams = await apps(t, 3);
  const folder = scratchFolder(t);
  const mount = (count) => {
    mkdirSync(join(folder, `..v${count}`));
    save(join(folder, `..v${count}/ringway.yaml`), quiet(upstreams.slice(0, count)));
    symlinkSync(`..v${count}`, join(folder, '..next'));
    renameSync(join(folder, '..next'), join(folder, '..data'));
  };
  mount(1);
  symlinkSync('..data/ringway.yaml', join(folder, 'ringway.yaml'));
  const proxy = await watching(t, join(folder, 'ringway.yaml'));
  for (const count of [2, 3]) {
    mount(count);
    t.true(await until(async () => (await size(proxy)) === count));
  }
});

test.serial('a file caught half-written does not shrink the pool', async (t) => {
  const upstreams = (await apps(t, 4)).map(({ url }) => url);
  const start = `${stringify({ ...quiet([]), upstreams: undefined })}upstreams:\n`;
  const items = upstreams.map((url) => `  - ${url}\n`);
  const file = scratchFile(t, start + items.slice(0, 3).join(''));
  const proxy = await watching(t, file);
  save(file, start + items[0]);
  await sleep(700); // A slow writer: long past the wait for a save that removes nothing.
  appendFileSync(file, items.slice(1).join(''));
  const { events } = await until(async () => (await proxy.status()).reload && proxy.status());
  t.deepEqual(
    events.map(({ message }) => message),
    [`reloaded by a saved file, adding ${upstreams[3].slice(7)}`],
  );
});

test('an invalid file changes nothing, and says why in the log and the status', async (t) => {
  const upstreams = await apps(t, 2);
  const settings = { admin: { listen: 0 } };
  const proxy = await proxyProcess(t, upstreams, settings);
  const owners = await servers(proxy, KEYS);
  save(proxy.file, settingsFor([upstreams[0]], { ...settings, failover: 'maybe' }));
  t.regex((await proxy.logged('reload-failed')).msg, /ringway.yaml:\d+: failover: found "maybe"/);
  t.regex((await proxy.status()).reload.errors[0], /failover/);
  const refused = await callAdmin(proxy, 'POST', '/api/reload');
  t.is(refused.status, 422);
  t.like(refused.json().errors, [{ setting: 'failover' }]);
  t.deepEqual(await servers(proxy, KEYS), owners);

  save(proxy.file, settingsFor(upstreams, settings));
  t.is((await proxy.logged('reload')).moved, 0);
  await until(async () => (await proxy.status()).reload.ok);
});

test('a large file is reloaded, and refused, just as a small one is', async (t) => {
  const { url } = await app(t, 'a');
  const pool = (count) =>
    quiet(
      keys(count).map((name) => ({ name, url })),
      { watch: false },
    );
  const file = scratchFile(t, pool(1));
  const proxy = await watching(t, file);
  save(file, pool(400));
  t.is((await proxy.reload()).upstreams.length, 400);
  save(file, { ...pool(400), failover: 'maybe' });
  await t.throwsAsync(proxy.reload(), {
    name: 'ConfigError',
    message: /:\d+: failover: found "maybe"/,
  });
});

test('under watch: false only SIGHUP reloads, and logs its plan', async (t) => {
  const upstreams = await apps(t, 2);
  const proxy = await proxyProcess(t, [upstreams[0]], { watch: false, admin: { listen: 0 } });
  // Another proxy watches the same file, to tell when a watcher would have acted.
  const witness = await proxyProcess(t, [upstreams[0]]);
  save(proxy.file, settingsFor(upstreams, { watch: false, admin: { listen: 0 } }));
  save(witness.file, settingsFor([upstreams[1]]));
  await witness.logged('reload');
  t.is(await size(proxy), 1);
  proxy.child.kill('SIGHUP');
  t.like(await proxy.logged('reload'), { cause: 'SIGHUP', plan: { minimum: 0.5 } });
  t.is(await size(proxy), 2);
});

test('health, modes, counts, connections and WebSockets survive a reload', async (t) => {
  const ports = new Set();
  const [a, b, c, d] = await socketApps(t, 4, (request, response) => {
    ports.add(request.socket.remotePort);
    echo(request, response);
  });
  a.server.keepAliveTimeout = 60_000;
  const settings = { admin: { listen: 0 }, timeouts: { upstreamKeepAlive: '1m' } };
  b.stop();
  const proxy = await proxyFor(t, [a, b, c], settings);
  await setMode(proxy, 'app-3', 'draining');
  await b.restart();
  const socket = await openSocket(t, proxy);
  await request(proxy);

  await proxy.reload(
    quiet([{ ...d.entry, backup: true }, c, b, { ...a.entry, weight: 2 }], settings),
  );
  await request(proxy);
  t.like((await proxy.status()).upstreams, [
    { health: 'up' },
    { mode: 'draining' },
    { health: 'down' },
    { weight: 2, counts: { requests: 3, tunnels: 1 } },
  ]);
  t.is(ports.size, 1);
  t.is(await socket.echo('still here'), 'still here');

  await proxy.reload(quiet([a, { ...c.entry, mode: 'disabled' }], settings));
  t.is((await stateOf(proxy, 'app-3')).mode, 'disabled', 'the file has changed its own word');
});

test('a removed upstream finishes its requests, and is then let go of', async (t) => {
  let pending;
  const [old] = await socketApps(t, 1, ({ url }, response) =>
    url === '/slow' ? (pending = response) : response.end(),
  );
  old.server.keepAliveTimeout = 600_000;
  const proxy = await proxyFor(t, [old]);
  const slow = request(proxy, { path: '/slow' });
  await until(() => pending);
  await Promise.all([request(proxy), openSocket(t, proxy)]);
  await proxy.reload(quiet([await app(t, 'new')]));
  t.is((await request(proxy)).app, 'new');
  await until(() => old.sockets.size === 1);
  pending.end('done');
  t.is((await slow).body, 'done');
  await until(() => old.sockets.size === 0);
});

test('the same name at a new address keeps its keys', async (t) => {
  const [a, b, c] = await apps(t, 3);
  const proxy = await proxyFor(t, [a, b]);
  const owners = await servers(proxy, KEYS);
  t.is((await proxy.reload(quiet([a, { name: 'app-2', url: c.url }]))).moved, 0);
  t.deepEqual(
    await servers(proxy, KEYS),
    owners.map((name) => name.replace('2', '3')),
  );
});

test('a newcomer gets no key until a probe is good', async (t) => {
  const upstreams = await apps(t, 2, ({ url }, response) => {
    response.writeHead(url === '/hz' && response.getHeader('x-app') === 'app-2' ? 503 : 200).end();
  });
  const proxy = await proxyFor(t, [upstreams[0]], { health: { path: '/hz' } });
  await proxy.reload(quiet(upstreams, { health: { path: '/hz' } }));
  t.deepEqual([...new Set(await servers(proxy, KEYS))], ['app-1']);
});

test('a setting that needs a restart says so, and the rest is applied', async (t) => {
  const upstreams = await apps(t, 2);
  const proxy = await proxyFor(t, [upstreams[0]], { admin: { listen: 0, token: 'secret' } });
  const { restartNeeded } = await proxy.reload(
    quiet(upstreams, { listen: 1, workers: 2, debugHeaders: true }),
  );
  t.deepEqual(restartNeeded, ['listen', 'workers', 'admin.listen']);
  t.like(await proxy.status(), { restartNeeded });
  t.truthy((await request(proxy)).headers['ringway-upstream']);
  t.is(
    (await callAdmin(proxy, 'GET', '/api/status')).status,
    401,
    'the listener that stays keeps its token',
  );
});

test('a save that waited its turn does not undo a newer reload', async (t) => {
  let probe;
  const upstreams = await apps(t, 3);
  const slow = await app(t, 'slow', (_, response) => (probe = response));
  const settings = { health: { path: '/' } };
  const file = scratchFile(t, quiet([upstreams[0]], settings));
  const proxy = await watching(t, file);
  save(file, quiet([upstreams[0], slow], settings));
  const first = proxy.reload();
  await until(() => probe);
  const second = proxy.reload();
  save(file, quiet([upstreams[0], slow, upstreams[1]], settings));
  await sleep(800); // The watcher reads this one, and queues it.
  save(file, quiet([...upstreams, slow], settings));
  probe.end();
  await Promise.all([first, second]);
  await proxy.reload();
  t.notRegex(JSON.stringify((await proxy.status()).events), /removing/);
});

test('a certificate that arrives after the config that names it is picked up', async (t) => {
  const upstreams = await apps(t, 1);
  const file = scratchFile(t, quiet(upstreams));
  const proxy = await watching(t, file);
  save(
    file,
    quiet([
      ...upstreams,
      { url: `https://127.0.0.1:${await reservePort()}`, tls: { ca: `${file}.pem` } },
    ]),
  );
  t.false((await until(async () => (await proxy.status()).reload)).ok);
  save(`${file}.pem`, authority(t).ca);
  await until(async () => (await size(proxy)) === 2);
});

test('a renewed certificate is served without a touch to the config', async (t) => {
  const { ca, issue } = authority(t);
  const proxy = await watching(
    t,
    scratchFile(t, quiet(await apps(t, 1), { tls: issue('site').files })),
  );
  const names = async () => {
    const socket = connect({
      host: '127.0.0.1',
      port: new URL(proxy.url).port,
      ca,
      servername: 'site',
    });
    await once(socket, 'secureConnect');
    const { subjectaltname } = socket.getPeerCertificate();
    socket.destroy();
    return subjectaltname;
  };
  t.is(await names(), 'DNS:site');
  issue('site', 'renewed');
  await until(async () => (await proxy.status()).reload);
  t.is(await names(), 'DNS:site, DNS:renewed');
});
