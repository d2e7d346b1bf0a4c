import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { connect as connectHttp2, constants } from 'node:http2';
import { createServer } from 'node:https';
import { createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import test from 'ava';
import { authority } from '../support/certificates.js';
import { keys, request } from '../support/client.js';
import { scratchFolder } from '../support/files.js';
import { proxyFor, settles, stateOf } from '../support/proxy.js';
import { app, echo, OK, rawApp, serve } from '../support/servers.js';
import { until } from '../support/wait.js';
import { echoSockets, openSocket, socketApps } from '../support/websocket.js';
import { chunk, get, head, rawClient, utf8 } from '../support/wire.js';

async function secureProxy(t, upstreams, settings) {
  const { ca, issue } = authority(t);
  const proxy = await proxyFor(t, upstreams, { tls: issue('127.0.0.1').files, ...settings });
  const { port } = new URL(proxy.url);
  return {
    proxy,
    ca,
    http1: (protocol = 'http/1.1') =>
      rawClient(t, proxy, connect({ host: '127.0.0.1', port, ca, ALPNProtocols: [protocol] })),
    http2() {
      const session = connectHttp2(proxy.url, { ca, maxHeaderListPairs: 500 }).on(
        'error',
        () => {},
      );
      t.teardown(() => session.destroy());
      return session;
    },
  };
}

async function exchange(session, headers, body) {
  const stream = session.request(headers, { endStream: body === undefined });
  const answer = { interim: [] };
  stream.on('headers', (interim) => answer.interim.push(interim[':status']));
  stream.on('trailers', (trailers) => (answer.trailers = trailers));
  if (body !== undefined) stream.end(body);
  [answer.headers] = await once(stream, 'response');
  return Object.assign(answer, { status: answer.headers[':status'], body: await text(stream) });
}

test('HTTP/1.1 over TLS keeps its rules, and carries WebSocket', async (t) => {
  const { proxy, ca, http1 } = await secureProxy(t, await socketApps(t, 1), {
    timeouts: { keepAlive: '50ms' },
  });
  const client = http1();
  t.regex((await client.send(get('/')).answer()).body, /"x-forwarded-proto":"https"/);
  await client.ends();
  t.is((await http1().send(head('GET / HTTP/1.1')).answer()).status, 400);
  t.is(await (await openSocket(t, proxy, { ca })).echo('hi'), 'hi');
});

test('an HTTP/2 request becomes a proper HTTP/1.1 one', async (t) => {
  const upstream = await rawApp(t);
  const session = (await secureProxy(t, [upstream])).http2();
  const headers = {
    ':method': 'DELETE',
    ':path': '//a/../b?%zz',
    ':authority': 'site',
    cookie: ['a=1', 'b=2'],
    'x-a': ['1', utf8('é')],
    te: 'trailers',
  };
  t.is((await exchange(session, headers, 'x'.repeat(300_000))).body, 'ok');
  const [sent] = upstream.requests;
  t.is(sent.line, 'DELETE //a/../b?%zz HTTP/1.1');
  t.deepEqual(['host', 'cookie', 'x-a', 'te'].map(sent.all), [
    ['site'],
    ['a=1; b=2'],
    ['1', utf8('é')],
    [],
  ]);
  t.is(sent.body.length, 300_000);
  t.is((await exchange(session, { ':method': 'POST' }, '')).status, 200);
  t.is((await exchange(session, { ':authority': 'a', host: 'b' })).status, 400);
  t.is((await exchange(session, { 'x-a': 'a'.repeat(40_000) })).status, 431);
  t.is((await exchange(session, { ':method': 'CONNECT', ':authority': 'a:1' }, '')).status, 405);
});

test('an answer is fitted to HTTP/2, with its interim answers and trailers', async (t) => {
  const fields = [
    'ETag: "a"',
    'ETag: "b"',
    'Set-Cookie: a=1',
    'Set-Cookie: b=2',
    'Connection: keep-alive',
    `X-A: ${utf8('é')} `,
  ];
  const upstream = await rawApp(
    t,
    `${head('HTTP/1.1 103 Early Hints', 'Link: </a>', 'Content-Length: 0')}${head('HTTP/1.1 200 OK', ...fields, 'Transfer-Encoding: chunked')}${chunk('ok')}0\r\nSum: 1\r\n\r\n`,
  );
  t.like(await exchange((await secureProxy(t, [upstream])).http2(), {}), {
    interim: [103],
    headers: { etag: '"a", "b"', 'set-cookie': ['a=1', 'b=2'], 'x-a': utf8('é') },
    body: 'ok',
    trailers: { sum: '1' },
  });
});

test("an HTTP/2 request's trailers pass", async (t) => {
  const upstream = await rawApp(t);
  const stream = (await secureProxy(t, [upstream]))
    .http2()
    .request({ ':method': 'POST' }, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ sum: '1' })).end('body');
  await once(stream, 'response');
  t.like(upstream.requests[0], { body: 'body', trailers: [['sum', '1']] });
});

test('bodiless and inexpressible answers over HTTP/2', async (t) => {
  const upstream = await rawApp(t, (socket, { line }) => {
    const status = line.split(' ')[1].slice(1);
    socket.write(
      head(`HTTP/1.1 ${status} X`, 'Content-Length: 2') + (status === '799' ? 'ok' : ''),
    );
  });
  const session = (await secureProxy(t, [upstream])).http2();
  t.like(await exchange(session, { ':method': 'HEAD', ':path': '/200' }), {
    status: 200,
    headers: { 'content-length': '2' },
  });
  for (const status of [204, 304])
    t.like(await exchange(session, { ':path': `/${status}` }), { status, body: '' });
  t.is((await exchange(session, { ':path': '/799' })).status, 502);
});

test('a broken body is broken over TLS too', async (t) => {
  let socket;
  const upstream = await rawApp(t, (own) =>
    (socket = own).write(head('HTTP/1.1 200 OK', 'Transfer-Encoding: chunked') + chunk('part')),
  );
  const { http1, http2 } = await secureProxy(t, [upstream]);
  const stream = http2()
    .request()
    .on('error', () => {});
  await once(stream, 'data');
  socket.end();
  await until(() => stream.closed);
  t.is(stream.rstCode, constants.NGHTTP2_INTERNAL_ERROR);

  const old = http1('http/1.0').send(head('GET / HTTP/1.0'));
  await old.sees('part');
  socket.end();
  await old.ends();
  t.is(old.error?.code, 'ECONNRESET');
});

test('a cancelled HTTP/2 upload never looks complete to the upstream', async (t) => {
  const upstream = await rawApp(t);
  const { proxy, http2 } = await secureProxy(t, [upstream]);
  const stream = http2()
    .request({ ':method': 'POST' })
    .on('error', () => {});
  stream.write('half');
  await until(() => upstream.seen.bytes > 0);
  stream.destroy(new Error('cancelled'));
  await until(() => upstream.sockets.size === 0);
  await settles(proxy);
  t.is(upstream.requests.length, 0);
});

test('an HTTP/2 upload is stopped once it has been answered', async (t) => {
  const upstream = await app(t, 'a', (_, response) => response.writeHead(403).end('no'));
  const stream = (await secureProxy(t, [upstream])).http2().request({ ':method': 'POST' });
  stream.write('never ends');
  t.is(String(await once(stream, 'data')), 'no');
  await until(() => stream.closed);
  t.is(stream.rstCode, constants.NGHTTP2_NO_ERROR);
});

test('HTTP/2 streams are capped, and large answers share a connection', async (t) => {
  let [open, most] = [0, 0];
  const upstream = await app(t, 'a', (_, response) => {
    most = Math.max(most, ++open);
    response.on('close', () => open--).end(Buffer.alloc(500_000, 'x'));
  });
  const session = (await secureProxy(t, [upstream], { limits: { streams: 3 } })).http2();
  t.is((await once(session, 'remoteSettings'))[0].maxConcurrentStreams, 3);
  const answers = await Promise.all(keys(20).map(() => exchange(session, {})));
  t.true(answers.every(({ body }) => body.length === 500_000));
  t.true(most <= 3);
});

test('an idle HTTP/2 connection, and a TLS handshake that never starts, are closed', async (t) => {
  const timeouts = { keepAlive: '50ms', clientHeaders: '2s' };
  const { proxy, http2 } = await secureProxy(t, [await rawApp(t, OK)], { timeouts });
  const session = http2();
  t.is((await exchange(session, {})).status, 200);
  await until(() => session.destroyed);
  await rawClient(t, proxy).ends();
});

test('on shutdown an HTTP/2 stream finishes, and then its connection closes', async (t) => {
  let socket;
  const upstream = await rawApp(t, (own) => (socket = own));
  const { proxy, http2 } = await secureProxy(t, [upstream], { timeouts: { shutdown: '1h' } });
  const session = http2();
  const answer = exchange(session, {});
  await until(() => socket);
  const closed = proxy.close();
  await once(session, 'goaway');
  socket.write(OK);
  t.is((await answer).body, 'ok');
  await closed;
});

async function secureApp(t, options) {
  const names = [];
  const server = echoSockets(
    createServer(options, (req, res) => names.push(req.socket) && echo(req, res)),
    'secure',
  );
  const { port } = await serve(t, server);
  return { url: `https://127.0.0.1:${port}`, sockets: names };
}

test('an https upstream is verified by default', async (t) => {
  const ca = authority(t);
  const { url } = await secureApp(t, ca.issue('inner'));
  for (const [tls, why] of [
    [undefined, /UNABLE_TO_VERIFY/],
    [{ ca: ca.file }, /ALTNAME/],
  ]) {
    const proxy = await proxyFor(t, [{ url, tls }]);
    t.regex((await stateOf(proxy)).why, why);
    t.regex((await request(proxy)).headers['proxy-status'], /tls_certificate_error/);
  }
  t.is((await request(await proxyFor(t, [{ url, tls: { verify: false } }]))).status, 200);
});

test("ca, servername and a client certificate apply, whatever the request's Host", async (t) => {
  const ca = authority(t);
  const { url, sockets } = await secureApp(t, {
    ...ca.issue('inner'),
    ca: ca.ca,
    requestCert: true,
  });
  const proxy = await proxyFor(t, [
    { url, tls: { ca: ca.file, servername: 'inner', ...ca.issue('proxy').files } },
  ]);
  for (const host of ['one', 'two'])
    t.is((await request(proxy, { headers: { host } })).json().headers.host, host);
  t.is(sockets[0], sockets[1]);
  t.is(sockets[0].servername, 'inner');
  t.is(sockets[0].getPeerCertificate().subject.CN, 'proxy');
  t.is(await (await openSocket(t, proxy)).echo('hi'), 'hi');
});

test('an upstream at an IP address is sent no server name', async (t) => {
  const ca = authority(t);
  const { url, sockets } = await secureApp(t, ca.issue('127.0.0.1'));
  await request(await proxyFor(t, [{ url, tls: { ca: ca.file } }]), { headers: { host: 'site' } });
  t.falsy(sockets[0].servername);
});

test('timeouts.connect covers the TLS handshake', async (t) => {
  const { port } = await serve(t, createTcpServer());
  const settings = { timeouts: { connect: '100ms' }, health: { timeout: '50ms' } };
  const { status, headers } = await request(
    await proxyFor(t, [`https://127.0.0.1:${port}`], settings),
  );
  t.is(status, 504);
  t.regex(headers['proxy-status'], /connection_timeout/);
});

test('upstreams on IPv6 and on a Unix socket serve requests, probes and WebSocket', async (t) => {
  const path = join(scratchFolder(t), 'app.sock');
  const { port } = await serve(t, echoSockets(createHttpServer(echo), 'v6'), {
    host: '::1',
    port: 0,
  });
  await serve(t, echoSockets(createHttpServer(echo), 'unix'), { path });
  for (const [url, host] of [
    [`http://[::1]:${port}`, `[::1]:${port}`],
    [`unix:${path}`, 'localhost'],
  ]) {
    const proxy = await proxyFor(t, [url], {
      listen: '[::1]:0',
      preserveHost: false,
      health: { path: '/' },
    });
    t.is((await stateOf(proxy)).health, 'up');
    t.like((await request(proxy)).json().headers, { host, 'x-forwarded-for': '::1' });
    t.is(await (await openSocket(t, proxy)).echo('hi'), 'hi');
  }
});
