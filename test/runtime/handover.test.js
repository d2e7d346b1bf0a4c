// Connections on their way from the primary to the workers.
import { get as getSecure } from 'node:https';
import { once } from 'node:events';
import test from 'ava';
import { authority } from '../support/certificates.js';
import { keys, request, servers } from '../support/client.js';
import { onLinux } from '../support/on-linux.js';
import { proxyProcess } from '../support/processes.js';
import { app, apps } from '../support/servers.js';
import { openFiles, unaccepted } from '../support/usage.js';
import { until } from '../support/wait.js';
import { get, rawClient } from '../support/wire.js';

const TWO = { workers: 2, admin: { listen: 0 } };
const FRESH = { agent: false };

const settled = (client) => client.closed || client.text !== '';

/** Stops workers where they are, so that connections queue up for them. */
function freeze(t, pids) {
  const signal = (name) => pids.splice(0).forEach((pid) => process.kill(pid, name));
  for (const pid of pids) process.kill(pid, 'SIGSTOP');
  t.teardown(() => signal('SIGKILL'));
  return signal;
}

/** Clients that have sent a request, and that the primary has accepted. */
async function arrive(t, proxy, count) {
  const clients = keys(count).map(() => rawClient(t, proxy).send(get('/')));
  await Promise.all(clients.map(({ socket }) => once(socket, 'connect')));
  await until(() => unaccepted(new URL(proxy.url).port) === 0);
  return clients;
}

test('while no worker is alive, connections wait for the next', async (t) => {
  const proxy = await proxyProcess(t, await apps(t, 1), TWO);
  for (const pid of (await proxy.status()).workers) process.kill(pid, 'SIGKILL');
  await until(() => proxy.logs().filter(({ event }) => event === 'worker-exit').length === 2);
  t.deepEqual(await servers(proxy, keys(20), FRESH), Array(20).fill('app-1'));
});

onLinux(
  'of the connections queued for workers that crash, one each is lost, and none hangs',
  async (t) => {
    const proxy = await proxyProcess(t, await apps(t, 1), TWO);
    const signal = freeze(t, (await proxy.status()).workers);
    const clients = await arrive(t, proxy, 12);
    signal('SIGKILL');
    await until(() => clients.every(settled));
    t.is(clients.filter(({ text }) => text.startsWith('HTTP/1.1 200')).length, 10);
  },
);

onLinux('connections that are queued at a shutdown are all served', async (t) => {
  const proxy = await proxyProcess(t, await apps(t, 1), { ...TWO, timeouts: { shutdown: '1h' } });
  const signal = freeze(t, (await proxy.status()).workers);
  const clients = await arrive(t, proxy, 12);
  proxy.child.kill('SIGTERM');
  await proxy.logged('stopping');
  signal('SIGCONT');
  for (const client of clients) t.is((await client.answer()).status, 200);
  t.is(await proxy.exit, 0);
});

onLinux('workers that ran out of file descriptors get connections again', async (t) => {
  const proxy = await proxyProcess(t, await apps(t, 1), TWO, { openFiles: 100 });
  const { workers } = await proxy.status();
  const hogs = [];
  await until(() => {
    if (hogs.length < 1000) hogs.push(rawClient(t, proxy));
    return hogs.filter(({ closed }) => closed).length >= 10;
  });
  for (const { socket } of hogs) socket.destroy();
  await until(() => workers.every((pid) => openFiles(pid) < 50));
  t.deepEqual(await servers(proxy, keys(10), FRESH), Array(10).fill('app-1'));
  t.deepEqual((await proxy.status()).workers, workers);
});

onLinux('a queue that fills the primary does not keep workers from being replaced', async (t) => {
  const proxy = await proxyProcess(t, await apps(t, 1), TWO, { openFiles: 100 });
  const signal = freeze(t, (await proxy.status()).workers);
  const hogs = [];
  const fill = () => hogs.length < 3000 && hogs.push(rawClient(t, proxy).send(get('/')));
  await until(() => fill() && hogs.some(({ closed }) => closed));
  signal('SIGKILL');
  const served = await until(() => fill() && hogs.find(({ text }) => text !== ''));
  t.regex(served.text, /^HTTP\/1.1 /);
});

test('a worker times a slow head', async (t) => {
  const timeouts = { clientHeaders: '500ms' };
  const proxy = await proxyProcess(t, await apps(t, 1), { ...TWO, timeouts });
  t.is((await rawClient(t, proxy).send('GET / HTTP/1.1\r\n').answer()).status, 408);
});

test("a worker knows the client's address", async (t) => {
  const proxy = await proxyProcess(t, await apps(t, 1), TWO);
  t.is((await request(proxy)).json().headers['x-forwarded-for'], '127.0.0.1');
});

test('a worker serves TLS', async (t) => {
  const { ca, issue } = authority(t);
  const tls = issue('127.0.0.1').files;
  const proxy = await proxyProcess(t, [await app(t, 'a')], { ...TWO, tls });
  const [response] = await once(getSecure(proxy.url, { ca, ...FRESH }), 'response');
  t.is(response.resume().headers['x-app'], 'a');
});
