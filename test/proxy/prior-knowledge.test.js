import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { request } from '../support/client.js';
import { http2Client } from '../support/http2-client.js';
import { proxyFor, rawRig } from '../support/proxy.js';
import { apps, OK } from '../support/servers.js';
import { until } from '../support/wait.js';
import { get, rawClient } from '../support/wire.js';

const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
const SETTINGS = '\0\0\0\x04\0\0\0\0\0';
/** GET / over http, for the authority `a`, on stream 1. */
const HEADERS = '\0\0\x06\x01\x05\0\0\0\x01\x82\x86\x84\x01\x01a';

test('one plain port takes HTTP/2 and HTTP/1', async (t) => {
  const proxy = await proxyFor(t, await apps(t, 1));
  const body = 'x'.repeat(300_000);
  const seen = JSON.parse(await http2Client(t, proxy).ask({ ':method': 'POST' }, body));
  t.true(seen.body === body);
  t.like(seen.headers, { 'x-forwarded-for': '127.0.0.1', 'x-forwarded-proto': 'http' });
  t.is((await request(proxy)).status, 200);
});

test('the preface may come in pieces, or with much behind it', async (t) => {
  const { client, proxy, upstream } = await rawRig(t);
  for (const byte of PREFACE + SETTINGS + HEADERS) await nextTurn(client.send(byte));
  const unknownFrame = `\0\x40\0\xfa\0\0\0\0\0${'x'.repeat(16_384)}`;
  const eager = rawClient(t, proxy).send(PREFACE + SETTINGS + unknownFrame.repeat(8) + HEADERS);
  await Promise.all([client.sees('ok'), eager.sees('ok')]);
  t.deepEqual(
    upstream.requests.map((request) => request.get('host')),
    ['a', 'a'],
  );
});

test('a preface that is not first, or not exact, gets 400', async (t) => {
  const { client, proxy } = await rawRig(t);
  client.send(get('/') + PREFACE);
  t.deepEqual([(await client.answer()).status, (await client.answer()).status], [200, 400]);
  for (const bad of [`\r\n${PREFACE}`, PREFACE.replace('SM', 'XX'), PREFACE.replace('*', '/')])
    t.is((await rawClient(t, proxy).send(bad).answer()).status, 400);
});

test('half a preface, and an idle connection, are timed out', async (t) => {
  const { client, proxy } = await rawRig(t, OK, { timeouts: { clientHeaders: '100ms' } });
  const closed = once(http2Client(t, proxy), 'goaway');
  await client.send(PREFACE.slice(0, 18)).ends();
  await t.notThrowsAsync(closed);
});

test('a client that half-closes cancels its request', async (t) => {
  const { client, upstream } = await rawRig(t, () => {});
  client.send(PREFACE + SETTINGS + HEADERS);
  await until(() => upstream.requests.length === 1);
  client.socket.end();
  await t.notThrowsAsync(until(() => upstream.sockets.size === 0));
});

test('on shutdown a stream finishes', async (t) => {
  let held;
  const { proxy } = await rawRig(t, (socket) => (held = socket), { timeouts: { shutdown: '20s' } });
  const session = http2Client(t, proxy);
  const answer = session.ask();
  await until(() => held);
  const closed = proxy.close();
  await once(session, 'goaway');
  held.write(OK);
  t.is(await answer, 'ok');
  await closed;
});
