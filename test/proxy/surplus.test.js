import { createServer } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { proxyProcess } from '../support/processes.js';
import { proxyFor, rawRig } from '../support/proxy.js';
import { OK, rawApp, serve } from '../support/servers.js';
import { until } from '../support/wait.js';
import { chunk, get, head, post, rawClient } from '../support/wire.js';

const SECRET = `${head('HTTP/1.1 200 OK', 'Content-Length: 6')}secret`;
const LENGTH = `Content-Length: ${SECRET.length}`;
const withBody = (method, body) =>
  head(`${method} /first HTTP/1.1`, 'Host: a', `Content-Length: ${body.length}`) + body;

for (const [what, request, answer] of [
  [
    'a HEAD with a length',
    head('HEAD /first HTTP/1.1', 'Host: a'),
    head('HTTP/1.1 200 OK', LENGTH),
  ],
  ['a HEAD with no length', head('HEAD /first HTTP/1.1', 'Host: a'), head('HTTP/1.1 200 OK')],
  ['a 304 with a length', get('/first'), head('HTTP/1.1 304 Same', LENGTH)],
  ['a 204 in chunks', get('/first'), head('HTTP/1.1 204 None', 'Transfer-Encoding: chunked')],
  ['a GET with a body', withBody('GET', 'x'), OK],
  ['a DELETE with a body', withBody('DELETE', 'x'), OK],
  ['an OPTIONS with a body', withBody('OPTIONS', 'x'), OK],
  ['a refused POST', withBody('POST', 'x'), head('HTTP/1.1 401 No', 'Content-Length: 0')],
  ['a POST whose body is a request', withBody('POST', get('/smuggled')), OK],
  [
    'a POST whose body is a request in pieces',
    `${post('/first', 'Transfer-Encoding: chunked')}${chunk(`${'x'.repeat(100_000)} HT`)}${chunk('TP/1.1')}0\r\n\r\n`,
    OK,
  ],
  ['an answer with the start of another behind it', get('/first'), `${OK}HTTP/1.1 2`],
]) {
  test(`what comes late after ${what} is nobody's answer`, async (t) => {
    // The surplus comes at the worst moment: just as the next request does.
    const owing = new WeakSet();
    const { client, proxy } = await rawRig(t, (socket, { line }) => {
      if (line.includes('/first')) owing.add(socket) && socket.write(answer);
      else socket.write(owing.has(socket) ? SECRET : OK);
    });
    await client.send(request).answer({ bodiless: true });
    t.like(await rawClient(t, proxy).send(get('/next')).answer(), { status: 200, body: 'ok' });
  });
}

test('a connection whose answer began before the upload ended is not used again', async (t) => {
  const server = createServer((socket) => {
    socket.on('data', (data) => {
      if (data.includes('/first')) socket.write(head('HTTP/1.1 200 OK', 'Content-Length: 2'));
      else if (data.includes('rest')) socket.write((socket.owing = 'ok'));
      else if (data.includes('/next')) socket.write(socket.owing ? SECRET : OK);
    });
  });
  const client = rawClient(t, await proxyFor(t, [await serve(t, server)]));
  await client.send(`${post('/first', 'Content-Length: 5')}x`).sees('200 OK');
  await client.send('rest').answer();
  t.is((await client.send(get('/next')).answer()).body, 'ok');
});

test('an upstream that has spoken unasked shares no more connections, and the log says so', async (t) => {
  const ports = [];
  const upstream = await rawApp(t, (socket) => ports.push(socket.remotePort) && socket.write(OK));
  const proxy = await proxyProcess(t, [upstream]);
  const client = rawClient(t, proxy);
  await client.send(get('/')).answer();
  for (const socket of upstream.sockets) socket.write(SECRET);
  t.regex((await proxy.logged('surplus')).msg, /sent bytes beyond an answer/);
  for (let turn = 0; turn < 3; turn++) t.is((await client.send(get('/')).answer()).body, 'ok');
  t.is(new Set(ports).size, 4);
});

test("the 408 that closes an idle connection is not the next request's answer", async (t) => {
  const used = new WeakSet();
  const { client } = await rawRig(t, (socket) => {
    if (used.has(socket)) socket.end(head('HTTP/1.1 408 Timeout', 'Connection: close'));
    else used.add(socket) && socket.write(OK);
  });
  for (let turn = 0; turn < 3; turn++, await nextTurn())
    t.is((await client.send(get('/')).answer()).status, 200);
});

test('timeouts.upstreamKeepAlive closes an idle connection, and 0s keeps none', async (t) => {
  for (const upstreamKeepAlive of ['50ms', '0s']) {
    const { client, upstream } = await rawRig(t, OK, { timeouts: { upstreamKeepAlive } });
    t.is((await client.send(get('/')).answer()).status, 200);
    await until(() => upstream.sockets.size === 0, 3000);
  }
});
