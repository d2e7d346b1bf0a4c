import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { request } from '../support/client.js';
import { proxyProcess } from '../support/processes.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { get, rawClient } from '../support/wire.js';

/** A proxy with one request in flight, which the test answers. */
async function busyProxy(t, settings) {
  let pending;
  const upstreams = await socketApps(t, 1, ({ url }, response) =>
    url === '/slow' ? (pending = response) : response.end(),
  );
  const proxy = await proxyProcess(t, upstreams, { timeouts: { shutdown: '1h' }, ...settings });
  const busy = rawClient(t, proxy).send(get('/slow'));
  return { proxy, busy, pending: await until(() => pending) };
}

const refuses = (proxy) =>
  until(() =>
    request(proxy, { agent: false }).then(
      () => false,
      ({ code }) => code === 'ECONNREFUSED',
    ),
  );

for (const [signal, settings] of [
  ['SIGTERM', {}],
  ['SIGINT', {}],
  ['SIGTERM', { workers: 2 }],
]) {
  test(`${signal} with ${JSON.stringify(settings)} lets a request finish, closes the rest, and exits 0`, async (t) => {
    const { proxy, busy, pending } = await busyProxy(t, settings);
    const silent = rawClient(t, proxy);
    const idle = rawClient(t, proxy);
    await idle.send(get('/')).answer();
    const tunnel = await openSocket(t, proxy);

    proxy.child.kill(signal);
    await refuses(proxy);
    await until(() => silent.closed && idle.closed && tunnel.readyState === tunnel.CLOSED);
    pending.end('done');
    const answer = await busy.answer();
    t.is(answer.body, 'done');
    t.is(answer.get('connection'), 'close');
    t.is(await proxy.exit, 0);
  });
}

test('an answer that a slow reader has yet to take is not cut off', async (t) => {
  const { proxy, busy, pending } = await busyProxy(t);
  busy.socket.pause();
  pending.end(Buffer.alloc(20_000_000));
  proxy.child.kill('SIGTERM');
  await refuses(proxy);
  busy.socket.resume();
  await busy.ends();
  t.is((await busy.answer()).body.length, 20_000_000);
  t.is(await proxy.exit, 0);
});

test('timeouts.shutdown ends the wait', async (t) => {
  const { proxy, busy } = await busyProxy(t, { timeouts: { shutdown: '200ms' } });
  t.is(await proxy.kill('SIGTERM'), 0);
  await t.throwsAsync(busy.answer());
});

test('a second signal exits at once', async (t) => {
  const { proxy } = await busyProxy(t);
  proxy.child.kill('SIGTERM');
  await refuses(proxy);
  await sleep(60); // Sooner than this, it would count as an echo of the first.
  t.is(await proxy.kill('SIGTERM'), 143);
});
