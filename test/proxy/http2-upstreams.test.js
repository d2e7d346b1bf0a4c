import { once } from 'node:events';
import { get, request as send } from 'node:http';
import { connect, constants, createSecureServer, createServer } from 'node:http2';
import { createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import test from 'ava';
import { authority } from '../support/certificates.js';
import { keys, request } from '../support/client.js';
import { scratchFolder } from '../support/files.js';
import { becomes, proxyFor, QUICK_PROBES, settles, stateOf } from '../support/proxy.js';
import { app, serve } from '../support/servers.js';
import { mapConcurrently, until } from '../support/wait.js';

const MiB = 2 ** 20;
const UPGRADE = { connection: 'upgrade', upgrade: 'websocket' };

function echo(stream) {
  stream.respond();
  stream.pipe(stream);
}

async function h2App(t, handler = echo, { server = createServer(), where } = {}) {
  const sessions = new Set();
  server.on('stream', (stream, headers) => {
    sessions.add(stream.session);
    stream.on('error', () => {});
    handler(stream, headers);
  });
  const running = await serve(t, server, where);
  const url = where ? `unix:${where.path}` : running.url;
  return { ...running, sessions, entry: { name: 'a', url, protocol: 'h2' } };
}

async function h2Client(t, upstreams, settings) {
  const { ca, issue } = authority(t);
  const proxy = await proxyFor(t, upstreams, { tls: issue('127.0.0.1').files, ...settings });
  const session = connect(proxy.url, { ca, maxSessionMemory: 1000 }).on('error', () => {});
  t.teardown(() => session.destroy());
  await once(session, 'remoteSettings');
  return { proxy, session };
}

const roundTrip = (session) => new Promise((resolve) => session.ping(resolve));

/** Writes for as long as there is room, up to a bound, and counts what has been taken. */
function flood(stream) {
  const chunk = Buffer.alloc(16 * 1024);
  const sent = { bytes: 0 };
  const next = (error) => {
    if (error || stream.destroyed || sent.bytes >= 64 * MiB) return;
    sent.bytes += chunk.length;
    stream.write(chunk, next);
  };
  next();
  return sent;
}

/** Waits until a count has stood still for many round trips. */
async function plateau(session, count) {
  for (let still = 0, last; still < 20;) {
    await roundTrip(session);
    still = count() === last ? still + 1 : 0;
    last = count();
  }
  return count();
}

test('an HTTP/1 client reaches an h2 upstream, here on a Unix socket', async (t) => {
  const where = { path: join(scratchFolder(t), 's') };
  const upstream = await h2App(
    t,
    async (stream, headers) => {
      const trailers = once(stream, 'trailers');
      const body = await text(stream);
      stream.respond({ ':status': 201, 'set-cookie': ['a=1', 'b=2'] }, { waitForTrailers: true });
      const [{ sum }] = await trailers;
      stream.on('wantTrailers', () => stream.sendTrailers({ sum }));
      stream.end(JSON.stringify({ headers, body }));
    },
    { where },
  );
  const proxy = await proxyFor(t, [upstream]);
  const headers = { Host: 'site', TE: 'gzip, trailers', 'User-Agent': ['x', 'y'] };
  const sent = send(`${proxy.url}/p?q`, { method: 'POST', headers, agent: false });
  sent.write('hello');
  sent.addTrailers({ Sum: '5' });
  const [answer] = await once(sent.end(), 'response');
  t.like(JSON.parse(await text(answer)), {
    body: 'hello',
    headers: { ':path': '/p?q', ':authority': 'site', te: 'trailers', 'user-agent': 'x, y' },
  });
  t.like(answer, { statusCode: 201, statusMessage: 'Created', trailers: { sum: '5' } });
  t.deepEqual(answer.headers['set-cookie'], ['a=1', 'b=2']);
});

test('https chooses h2 by ALPN, while WebSocket and NTLM go in HTTP/1.1', async (t) => {
  const { file, issue } = authority(t);
  const { cert, key } = issue('127.0.0.1');
  const proxyTo = async (allowHTTP1) => {
    const server = createSecureServer({ cert, key, allowHTTP1, unknownProtocolTimeout: 1 });
    const { port } = await serve(
      t,
      server.on('request', (asked, answer) => answer.end(asked.httpVersion)),
    );
    return proxyFor(t, [{ url: `https://127.0.0.1:${port}`, protocol: 'h2', tls: { ca: file } }]);
  };
  const both = await proxyTo(true);
  const login = { headers: { authorization: 'NTLM abc' }, agent: false };
  t.is((await request(both)).body, '2.0');
  t.is((await request(both, { headers: UPGRADE, agent: false })).body, '1.1');
  t.is((await request(both, login)).body, '1.1');

  for (const proxy of [await proxyTo(false), await proxyFor(t, [await h2App(t)])]) {
    for (let i = 0; i < 4; i++)
      t.true((await request(proxy, { headers: UPGRADE, agent: false })).status >= 400);
    t.is((await stateOf(proxy)).health, 'up');
    t.is((await request(proxy)).status, 200);
  }
});

test('an upstream that does not speak HTTP/2 is said not to', async (t) => {
  const { entry } = await app(t, 'a');
  const health = { passive: { failures: 1 } };
  const proxy = await proxyFor(t, [{ ...entry, protocol: 'h2' }], { health });
  t.is((await request(proxy)).status, 502);
  t.regex((await stateOf(proxy)).why, /did not begin HTTP\/2/);
});

test("further sessions are opened at the upstream's stream limit, and closed when idle", async (t) => {
  const held = [];
  const server = createServer({ settings: { maxConcurrentStreams: 3 } });
  const upstream = await h2App(t, (stream) => held.push(stream), { server });
  const proxy = await proxyFor(t, [upstream], { timeouts: { upstreamKeepAlive: '50ms' } });
  const answers = Promise.all(keys(9).map((body) => request(proxy, { method: 'POST', body })));
  await until(() => held.length === 9);
  t.is(upstream.sessions.size, 3);
  held.forEach(echo);
  t.deepEqual(
    (await answers).map(({ body }) => body),
    keys(9),
  );
  t.is((await stateOf(proxy)).counts.failures, 0);
  await until(() => upstream.sockets.size === 0);
});

test('a refused POST is sent again, however large', async (t) => {
  let seen = 0;
  const upstream = await h2App(t, async (stream) => {
    if (seen++ % 2 === 1) return echo(stream);
    await until(() => stream.readableLength > 0);
    stream.close(constants.NGHTTP2_REFUSED_STREAM);
  });
  const proxy = await proxyFor(t, [upstream]);
  for (const body of ['small', 'x'.repeat(2 * MiB)])
    t.true((await request(proxy, { method: 'POST', body })).body === body);
  t.is(seen, 4);
});

test('an upstream that refuses everything is tried twice', async (t) => {
  let seen = 0;
  const refuse = (stream) => ++seen && stream.close(constants.NGHTTP2_REFUSED_STREAM);
  t.is((await request(await proxyFor(t, [await h2App(t, refuse)]))).status, 502);
  t.is(seen, 2);
});

test('GOAWAY under load fails no POST, and repeats none', async (t) => {
  const served = [];
  const upstream = await h2App(t, async (stream) => {
    const { session } = stream;
    const body = await text(stream).catch(() => undefined);
    if (stream.closed) return;
    if (served.push(body) % 10 === 0) session.close();
    stream.respond();
    stream.end(body);
  });
  const proxy = await proxyFor(t, [upstream]);
  const post = async (body) => (await request(proxy, { method: 'POST', body })).body;
  t.deepEqual(await mapConcurrently(keys(200), post), keys(200));
  t.is(served.length, 200);
  t.true(upstream.sessions.size > 5);
});

test('an answer that is cut short never looks whole, and a POST is not repeated', async (t) => {
  const streams = [];
  const proxy = await proxyFor(t, [await h2App(t, (stream) => streams.push(stream))]);
  const cuts = [
    (stream) => stream.destroy(),
    (stream) => stream.close(constants.NGHTTP2_CANCEL),
    (stream) => stream.session.destroy(),
  ];
  for (const cut of cuts) {
    const answered = once(get(proxy.url, { agent: false }), 'response');
    const stream = await until(() => streams.pop());
    stream.respond({}, { waitForTrailers: true });
    stream.write('part');
    const [answer] = await answered;
    cut(stream);
    await t.throwsAsync(text(answer));

    const posted = request(proxy, { method: 'POST', body: 'once' });
    cut(await until(() => streams.pop()));
    t.is((await posted).status, 502);
  }
});

test('an upload that is cancelled never looks whole', async (t) => {
  let served;
  const { proxy, session } = await h2Client(t, [await h2App(t, (stream) => (served = stream))]);
  const sent = session.request({ ':method': 'POST' }, { waitForTrailers: true });
  sent.write('part');
  await until(() => served);
  const ended = new Promise((resolve) => served.on('end', resolve).on('close', resolve).resume());
  sent.close(constants.NGHTTP2_CANCEL);
  await ended;
  t.is(served.rstCode, constants.NGHTTP2_CANCEL);
  await settles(proxy);
});

test('a slow reader holds back its own stream alone, and loses nothing', async (t) => {
  let sent, source;
  const upstream = await h2App(t, (stream, headers) => {
    if (headers[':path'] !== '/flood') return echo(stream);
    (source = stream).respond();
    sent = flood(stream);
  });
  const { session } = await h2Client(t, [upstream]);
  const slow = session.request({ ':path': '/flood' });
  await once(slow, 'response');
  t.true((await plateau(session, () => sent.bytes)) < MiB);
  t.is(await text(session.request({ ':method': 'POST' }).end('other')), 'other');
  t.is(upstream.sessions.size, 1);
  const { bytes } = sent;
  sent.bytes = Infinity;
  source.end();
  source.session.close();
  t.is((await buffer(slow)).length, bytes);
});

test("uploads do not share one small window, and a connection's unread bytes are bounded", async (t) => {
  const { session } = await h2Client(t, [await h2App(t, () => {})]);
  await roundTrip(session);
  const { initialWindowSize, maxConcurrentStreams } = session.remoteSettings;
  t.true(initialWindowSize > 128 * 1024);
  t.true(session.state.remoteWindowSize >= 6 * initialWindowSize);

  const floods = Array.from({ length: maxConcurrentStreams }, () =>
    flood(session.request({ ':method': 'POST' }).on('error', () => {})),
  );
  const total = await plateau(session, () => floods.reduce((sum, { bytes }) => sum + bytes, 0));
  t.true(total > 15 * MiB && total < 48 * MiB, `${total}`);
});

test('probes speak h2', async (t) => {
  let answer = [200, 'ready'];
  const upstream = await h2App(t, (stream, headers) => {
    stream.respond({ ':status': headers[':path'] === '/up' ? answer[0] : 404 });
    stream.end(answer[1]);
  });
  const health = { ...QUICK_PROBES, path: '/up', body: 'ready' };
  const proxy = await proxyFor(t, [upstream], { health });
  for (const [status, body, why] of [
    [503, 'ready', /status 503/],
    [200, 'not yet', /health.body/],
  ]) {
    answer = [200, 'ready'];
    await becomes(proxy, 'a', 'up');
    answer = [status, body];
    await becomes(proxy, 'a', 'down');
    t.regex((await stateOf(proxy)).why, why);
  }
});

test('a stall is looked into in h2, and later requests get a new session', async (t) => {
  const methods = [];
  const upstream = await h2App(t, (stream, headers) => {
    methods.push(headers[':method']);
    if (headers[':path'] === '/poll') upstream.polled = stream;
    else
      stream.respond(
        { same: `${stream.session === upstream.polled.session}` },
        { endStream: true },
      );
  });
  const health = { ...QUICK_PROBES, passive: { stall: '50ms' } };
  const proxy = await proxyFor(t, [upstream], { health });
  const poll = request(proxy, { path: '/poll' });
  await until(() => methods.includes('OPTIONS'));
  t.is((await request(proxy)).headers.same, 'false');
  echo(upstream.polled);
  t.is((await poll).status, 200);
  t.is((await stateOf(proxy)).counts.ejections, 0);
});

test("with the PROXY protocol, a connection is its client's alone", async (t) => {
  const named = new Map();
  const inner = createServer().on('stream', (stream) => {
    stream.respond();
    stream.end(named.get(stream.session.socket.remotePort));
  });
  const outer = createTcpServer((socket) =>
    socket.once('readable', () => {
      let line = '';
      while (!line.endsWith('\n')) line += socket.read(1);
      named.set(socket.remotePort, line.split(' ')[4]);
      inner.emit('connection', socket);
    }),
  );
  const { url } = await serve(t, outer);
  const proxy = await proxyFor(t, [{ url, protocol: 'h2', proxyProtocol: 'v1' }], {
    health: { interval: '1h' },
  });
  const sessions = [connect(proxy.url), connect(proxy.url)];
  t.teardown(() => sessions.forEach((session) => session.destroy()));
  for (const session of [...sessions, ...sessions]) {
    t.is(await text(session.request({ ':path': '/' })), String(session.socket.localPort));
  }
});
