import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { request } from '../support/client.js';
import { proxyFor, rawRig, settles, stateOf } from '../support/proxy.js';
import { app, OK } from '../support/servers.js';
import { until } from '../support/wait.js';
import { chunk, get, head, post, rawClient } from '../support/wire.js';

const CHUNKED = 'Transfer-Encoding: chunked';

for (const [what, status, bytes] of [
  ['a length and chunks', 400, `${post('/', 'Content-Length: 5', CHUNKED)}0\r\n\r\n`],
  ['chunks and a length', 400, `${post('/', CHUNKED, 'Content-Length: 5')}0\r\n\r\n`],
  ['two lengths', 400, `${post('/', 'Content-Length: 1', 'Content-Length: 2')}ab`],
  ['a signed length', 400, `${post('/', 'Content-Length: +1')}a`],
  ['a length past counting', 413, post('/', 'Content-Length: 9007199254740993')],
  ['a last coding that is not chunked', 400, `${post('/', 'Transfer-Encoding: gzip')}abc`],
  ['chunked twice', 400, `${post('/', CHUNKED, CHUNKED)}0\r\n\r\n`],
  ['a coding before chunked', 501, `${post('/', 'Transfer-Encoding: gzip, chunked')}0\r\n\r\n`],
  ['chunks in HTTP/1.0', 400, `${head('POST / HTTP/1.0', CHUNKED)}0\r\n\r\n`],
  ['a bad chunk size', 400, `${post('/', CHUNKED)}zz\r\nab\r\n0\r\n\r\n`],
  ['a space before a colon', 400, post('/', 'Content-Length : 0')],
  ['a folded field', 400, get('/', 'X-A: 1', ' 2')],
  ['a bare LF', 400, get('/', 'X-A: 1\nX-B: 2')],
  ['a zero byte', 400, get('/', 'X-A: \0')],
  ['two Hosts', 400, get('/', 'Host: other')],
  ['no Host', 400, head('GET / HTTP/1.1')],
  ['a Host with a path', 400, head('GET / HTTP/1.1', 'Host: a/b')],
  ['a user in the target', 400, get('http://me@a/')],
  ['another scheme', 400, get('ftp://a/')],
  ['a star for GET', 400, get('*')],
  ['an unknown expectation', 417, get('/', 'Expect: miracles')],
  ['another version', 505, head('GET / HTTP/2.0', 'Host: a')],
  ['an unknown version', 505, head('GET / HTTP/1.7', 'Host: a')],
  ['no version', 505, head('GET /', 'Host: a')],
  ['another protocol', 505, head('OPTIONS / RTSP/1.0', 'Host: a')],
  ['an empty coding before chunked', 501, `${post('/', 'Transfer-Encoding:', CHUNKED)}0\r\n\r\n`],
  ['endless chunk extensions', 413, `${post('/', CHUNKED)}1;${'a'.repeat(40_000)}`],
  ['DEL in a chunk extension', 400, `${post('/', CHUNKED)}1;a="\x7f"\r\nx\r\n0\r\n\r\n`],
  ['DEL in the last one', 400, `${post('/', CHUNKED)}0;a="\x7f"\r\n\r\n`],
  ['endless trailers', 431, `${post('/', CHUNKED)}0\r\n${'a: b\r\n'.repeat(7000)}`],
  ['a head over 32 KiB', 431, get('/', `X-A: ${'a'.repeat(33_000)}`)],
  ['over a thousand fields', 431, get('/', ...Array(1500).fill('a: b'))],
  ['the method CONNECT', 405, head('CONNECT 127.0.0.1:1 HTTP/1.1', 'Host: 127.0.0.1:1')],
]) {
  test(`a request with ${what} gets ${status}, and no upstream sees it`, async (t) => {
    const { client, upstream, proxy } = await rawRig(t);
    const answer = await client.send(bytes).answer();
    t.is(answer.status, status);
    t.regex(answer.get('proxy-status'), /^ringway; error=/);
    t.is(upstream.seen.bytes, 0);
    t.is((await request(proxy)).status, 200);
  });
}

test('limits.headerSize lets a larger head through', async (t) => {
  const { client } = await rawRig(t, OK, { limits: { headerSize: '128KiB' } });
  t.is((await client.send(get('/', `X-A: ${'a'.repeat(100_000)}`)).answer()).status, 200);
});

test('limits.bodySize refuses a stated length at once, and a chunked body when it passes', async (t) => {
  const { client, proxy, upstream } = await rawRig(t, OK, { limits: { bodySize: 10 } });
  t.is((await client.send(`${post('/', 'Content-Length: 10')}0123456789`).answer()).status, 200);
  t.is(
    (await client.send(post('/', 'Content-Length: 11', 'Expect: 100-continue')).answer()).status,
    413,
  );
  const chunks = `${post('/', CHUNKED)}${chunk('012345').repeat(2)}0\r\n\r\n`;
  t.is((await rawClient(t, proxy).send(chunks).answer()).status, 413);
  const eager = rawClient(t, proxy).send(
    post('/', 'Content-Length: 8000000') + 'x'.repeat(8_000_000),
  );
  t.is((await eager.answer()).status, 413);
  await eager.ends();
  t.is(eager.error, undefined);
  t.is(upstream.requests.length, 1);
});

test('a chunked body that goes bad never looks complete to the upstream', async (t) => {
  const { client, upstream } = await rawRig(t);
  client.send(post('/', CHUNKED) + chunk('good'));
  await until(() => upstream.seen.bytes > 0);
  t.is((await client.send('bad\x01\r\n').answer()).status, 400);
  await until(() => upstream.sockets.size === 0);
  t.is(upstream.requests.length, 0);
});

test('limits.connections closes the one too many', async (t) => {
  const { client, proxy } = await rawRig(t, OK, { limits: { connections: 1 } });
  await client.send(get('/')).answer();
  await t.throwsAsync(rawClient(t, proxy).send(get('/')).answer());
  client.socket.destroy();
  await until(() => request(proxy).catch(() => false));
});

test('a client cannot queue pipelined requests without end', async (t) => {
  const { client, upstream } = await rawRig(t, () => {});
  await client.send(get('/').repeat(1500)).ends();
  t.true(upstream.requests.length <= 1);
});

test.serial(
  'timeouts.clientHeaders ends a slow head, however it trickles, and a silent connection',
  async (t) => {
    const { client, proxy } = await rawRig(t, OK, { timeouts: { clientHeaders: '500ms' } });
    client.send('GET / HTTP/1.1\r\nX-Slow: ');
    await until(() => client.text !== '' || !client.send('a'));
    t.is((await client.answer()).status, 408);
    await rawClient(t, proxy).ends();
  },
);

test('timeouts.keepAlive closes an idle connection', async (t) => {
  const { client } = await rawRig(t, OK, { timeouts: { keepAlive: '50ms' } });
  t.is((await client.send(get('/')).answer()).status, 200);
  await client.ends();
});

test.serial('blank lines do not keep a connection open', async (t) => {
  const { client } = await rawRig(t, OK, {
    timeouts: { keepAlive: '200ms', clientHeaders: '500ms' },
  });
  t.is((await client.send(get('/')).answer()).status, 200);
  await until(() => client.send('\r\n').closed);
});

test('timeouts.response answers 504 and lets go of the upstream', async (t) => {
  const { client, upstream } = await rawRig(t, () => {}, { timeouts: { response: '100ms' } });
  const answer = await client.send(get('/')).answer();
  t.is(answer.status, 504);
  t.regex(answer.get('proxy-status'), /error=http_response_timeout/);
  await until(() => upstream.sockets.size === 0);
});

test.serial('timeouts.idle ends a stalled upload with 408, and blames no upstream', async (t) => {
  const { client, proxy } = await rawRig(t, OK, { timeouts: { idle: '200ms' } });
  t.is((await client.send(`${post('/', 'Content-Length: 9')}half`).answer()).status, 408);
  await client.ends();
  t.is((await stateOf(proxy)).counts.failures, 0);
});

test.serial('timeouts.idle breaks off a stalled answer', async (t) => {
  const { client } = await rawRig(t, head('HTTP/1.1 200 OK', CHUNKED), {
    timeouts: { idle: '200ms' },
  });
  await t.throwsAsync(client.send(get('/')).answer(), { message: /^closed after "HTTP\/1.1 200/ });
});

test.serial('timeouts.idle drops a reader that has stalled', async (t) => {
  let closed = false;
  const upstream = await app(t, 'a', (_, response) => {
    const pour = () => response.write(Buffer.alloc(2 ** 20));
    response.on('drain', pour).on('close', () => (closed = true));
    pour();
  });
  const proxy = await proxyFor(t, [upstream], { timeouts: { idle: '300ms' } });
  rawClient(t, proxy).send(get('/')).socket.pause();
  await until(() => closed);
  await settles(proxy);
  t.like((await stateOf(proxy)).counts, { requests: 1, failures: 0 });
});

test.serial('an upload that progresses outlasts every timeout', async (t) => {
  const timeouts = { idle: '2s', response: '2s', clientHeaders: '2s', keepAlive: '1s' };
  const { client, upstream } = await rawRig(t, OK, { timeouts });
  client.send(post('/', 'Content-Length: 35'));
  for (let sent = 0; sent < 35; sent++) await sleep(100, client.send('x'));
  t.is((await client.answer()).status, 200);
  t.is(upstream.requests[0].body.length, 35);
});
