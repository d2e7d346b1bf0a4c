import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer, SocketAddress } from 'node:net';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import test from 'ava';
import fc from 'fast-check';
import { BadProxyHeader, parseProxyHeader, proxyHeader } from '../../dist/http/proxy-protocol.js';
import { authority } from '../support/certificates.js';
import { request } from '../support/client.js';
import { http2Client } from '../support/http2-client.js';
import { proxyProcess } from '../support/processes.js';
import { proxyFor, rawRig } from '../support/proxy.js';
import { apps, OK, serve } from '../support/servers.js';
import { until } from '../support/wait.js';
import { echoSockets } from '../support/websocket.js';
import { get, handshake, post, rawClient } from '../support/wire.js';

const BEHIND = { proxyProtocol: true, trustedProxies: ['127.0.0.1', '10.0.0.0/8'] };
const v1 = (client) => `PROXY TCP4 ${client} 198.51.100.1 4000 443\r\n`;
const v2 = (hex) =>
  `\r\n\r\n\0\r\nQUIT\n${Buffer.from(hex.replaceAll(' ', ''), 'hex').toString('latin1')}`;
const V2 = v2('21 11 000c c0000207 c6336401 0fa0 01bb');
const LOCAL = v2('20 00 0000');

test('any header that is written is read back, and no part of one is taken for the whole', (t) => {
  const v6 = fc.ipV6().map((address) => new SocketAddress({ address, family: 'ipv6' }).address);
  const ends = fc.constantFrom(fc.ipV4(), v6).chain((address) => {
    const end = fc.record({ address, port: fc.nat(65_535) }, { noNullPrototype: true });
    return fc.record({ source: end, destination: end }, { noNullPrototype: true });
  });
  fc.assert(
    fc.property(
      fc.constantFrom('v1', 'v2'),
      ends,
      fc.nat(),
      fc.nat(255),
      (version, ends, at, byte) => {
        const header = proxyHeader(version, ends);
        const more = Buffer.concat([header, Buffer.from(get('/'))]);
        t.deepEqual(parseProxyHeader(more), { size: header.length, ends });
        t.is(parseProxyHeader(header.subarray(0, at % header.length)), undefined);
        more[at % header.length] = byte;
        try {
          parseProxyHeader(more);
        } catch (error) {
          t.true(error instanceof BadProxyHeader);
        }
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

for (const [what, header, forwardedFor] of [
  ['v1', v1('192.0.2.7'), '192.0.2.7'],
  ['v1 for IPv6', 'PROXY TCP6 2001:DB8:0::07 ::1 1 2\r\n', '2001:db8::7'],
  ['v1 for a mapped address', 'PROXY TCP6 ::ffff:c000:207 ::1 1 2\r\n', '192.0.2.7'],
  ['v1 for a trusted client', v1('10.0.0.1'), '203.0.113.9, 10.0.0.1'],
  ['v1 for nobody', 'PROXY UNKNOWN whatever\r\n', '127.0.0.1'],
  ['v2', V2, '192.0.2.7'],
  ['v2 with a TLV', v2('21 11 0011 c0000207 c6336401 0fa0 01bb ea 0002 0d0a'), '192.0.2.7'],
  ['v2 for nobody', LOCAL, '127.0.0.1'],
]) {
  test(`${what} is read whole or in pieces`, async (t) => {
    const { client, proxy, upstream } = await rawRig(t, OK, BEHIND);
    const sent = get('/', 'X-Forwarded-For: 203.0.113.9');
    await client.send(header + sent).answer();
    const slow = rawClient(t, proxy);
    for (const byte of header) await nextTurn(slow.send(byte));
    await slow.send(sent).answer();
    const seen = upstream.requests.map((request) => request.get('x-forwarded-for'));
    t.deepEqual(seen, [forwardedFor, forwardedFor]);
  });
}

test('a trusted peer with no valid header is closed unanswered', async (t) => {
  const { proxy, upstream } = await rawRig(t, OK, BEHIND);
  for (const header of [
    '',
    v1('192.0.2.777'),
    v1('::1'),
    v1('192.0.2.7').replace('4000', '65536'),
    v1('192.0.2.7').replace('\r', ''),
    `PROXY UNKNOWN ${'x'.repeat(100)}\r\n`,
    v2('31 11 0000'),
    v2('21 41 0000'),
    v2('21 11 0004 c0000207'),
    v2('21 11 ffff'),
  ]) {
    const client = rawClient(t, proxy).send(header + get('/'));
    await client.ends();
    t.is(client.text, '', header);
  }
  t.is(upstream.requests.length, 0);
});

test('a header that stalls is timed out', async (t) => {
  const { client } = await rawRig(t, OK, { ...BEHIND, timeouts: { clientHeaders: '50ms' } });
  await client.send('PROXY TCP4').ends();
  t.is(client.text, '');
});

test('proxyProtocol needs trustedProxies', async (t) => {
  await t.throwsAsync(proxyFor(t, ['127.0.0.1:1'], { proxyProtocol: true }), {
    message: /proxyProtocol.*needs trustedProxies/,
  });
});

test('the header comes before TLS, even in one packet with it', async (t) => {
  const { ca, issue } = authority(t);
  const proxy = await proxyFor(t, await apps(t, 1), { ...BEHIND, tls: issue('127.0.0.1').files });
  const secure = (protocol) => {
    const tcp = connect(new URL(proxy.url).port, '127.0.0.1').on('error', () => {});
    t.teardown(() => tcp.destroy());
    let header = V2;
    const socket = new Duplex({
      read() {},
      write(chunk, _, done) {
        tcp.write(header + chunk.toString('latin1'), 'latin1', done);
        header = '';
      },
    });
    tcp.on('data', (chunk) => socket.push(chunk));
    return connectTls({ socket, host: '127.0.0.1', ca, ALPNProtocols: [protocol] });
  };
  const { body } = await rawClient(t, proxy, secure('http/1.1')).send(get('/')).answer();
  const session = http2Client(t, proxy, { createConnection: () => secure('h2') });
  for (const answer of [body, await session.ask()])
    t.like(JSON.parse(answer).headers, {
      'x-forwarded-for': '192.0.2.7',
      'x-forwarded-proto': 'https',
    });
});

test('with workers, an ip key is the client, and refusals are logged', async (t) => {
  const settings = { ...BEHIND, workers: 2, key: 'ip' };
  const proxy = await proxyProcess(t, await apps(t, 3), settings);
  const appFor = async (address) =>
    (
      await rawClient(t, proxy)
        .send(v1(address) + get('/'))
        .answer()
    ).get('x-app');
  const addresses = Array.from({ length: 12 }, (_, i) => `192.0.2.${i}`);
  const placed = await Promise.all(addresses.map(appFor));
  t.true(new Set(placed).size > 1);
  t.deepEqual(await Promise.all(addresses.map(appFor)), placed);

  const socket = connect(new URL(proxy.url).port, '127.0.0.1');
  socket.write(V2, 'latin1');
  const session = http2Client(t, proxy, { createConnection: () => socket });
  t.is(JSON.parse(await session.ask()).headers['x-forwarded-for'], '192.0.2.7');

  await rawClient(t, proxy).send(get('/')).ends();
  t.regex((await proxy.logged('proxy-protocol')).msg, /127\.0\.0\.1 .* header is missing/);
});

test('the access log has the client', async (t) => {
  const proxy = await proxyProcess(t, await apps(t, 1), { ...BEHIND, log: { access: true } });
  await rawClient(t, proxy)
    .send(V2 + get('/'))
    .answer();
  t.is((await proxy.prints(/"client":"(.*?)"/))[1], '192.0.2.7');
});

test('a peer that is not trusted is served without a header, and closed with one', async (t) => {
  const settings = { proxyProtocol: true, trustedProxies: ['10.0.0.0/8'] };
  const proxy = await proxyProcess(t, await apps(t, 1), settings);
  const { body } = await rawClient(t, proxy).send(post('/', 'Content-Length: 0')).answer();
  t.is(JSON.parse(body).headers['x-forwarded-for'], '127.0.0.1');
  for (const header of [v1('10.0.0.1'), V2]) {
    const client = rawClient(t, proxy).send(header + get('/'));
    await client.ends();
    t.is(client.text, '');
  }
  t.like(await proxy.logged('proxy-protocol'), { error: 'untrusted_peer' });
});

/** Answers each request with the number of its connection, and that connection's PROXY header. */
async function namedApp(t, tls) {
  const headers = [];
  const byPort = new Map();
  const handler = ({ socket }, response) => response.end(byPort.get(socket.remotePort), 'latin1');
  const inner = tls ? createHttpsServer(tls, handler) : createHttpServer(handler);
  echoSockets(inner, 'app');
  const front = createServer((socket) =>
    socket.once('data', (bytes) => {
      const { size } = parseProxyHeader(bytes);
      const header = bytes.toString('latin1', 0, size);
      headers.push(header);
      byPort.set(socket.remotePort, `${socket.remotePort} ${header}`);
      socket.pause().unshift(bytes.subarray(size));
      inner.emit('connection', socket);
      if (!tls) socket.resume();
    }),
  );
  return { ...(await serve(t, front)), headers };
}

const ask = async (client, ...fields) => (await client.send(get('/', ...fields)).answer()).body;

for (const [version, named, own] of [
  ['v1', v1('192.0.2.7'), 'PROXY UNKNOWN\r\n'],
  ['v2', V2, LOCAL],
]) {
  for (const scheme of ['http', 'https']) {
    test(`an ${scheme} upstream gets ${version} for requests, tunnels and probes`, async (t) => {
      const ca = scheme === 'https' ? authority(t) : undefined;
      const upstream = await namedApp(t, ca?.issue('localhost'));
      const url = `${scheme}://localhost:${upstream.port}`;
      const entry = { url, proxyProtocol: version, tls: ca && { ca: ca.file } };
      const proxy = await proxyFor(t, [entry], BEHIND);
      await until(() => upstream.headers.length > 0);
      t.true((await ask(rawClient(t, proxy).send(V2))).endsWith(named));
      t.is(
        (
          await rawClient(t, proxy)
            .send(V2 + handshake('/'))
            .answer()
        ).status,
        101,
      );
      t.deepEqual(upstream.headers, [own, named, named]);
    });
  }
}

test("a connection that names a client is that client's alone, and closes with it", async (t) => {
  const upstream = await namedApp(t);
  const proxy = await proxyFor(t, [{ url: upstream.url, proxyProtocol: 'v1' }], {
    timeouts: { upstreamKeepAlive: '1h' },
  });
  const clients = [rawClient(t, proxy), rawClient(t, proxy)];
  const first = [await ask(clients[0]), await ask(clients[1])];
  t.deepEqual([await ask(clients[0]), await ask(clients[1])], first);
  for (const [i, { socket }] of clients.entries()) {
    const ports = `${socket.localPort} ${socket.remotePort}`;
    t.true(first[i].endsWith(` PROXY TCP4 127.0.0.1 127.0.0.1 ${ports}\r\n`));
  }
  const signedIn = await ask(clients[0], 'Authorization: NTLM one');
  t.is(await ask(clients[0]), signedIn);
  t.is(signedIn.replace(/^\d+/, ''), first[0].replace(/^\d+/, ''));
  for (const { socket } of clients) socket.destroy();
  await until(() => upstream.sockets.size === 0);
});

test('a connection that names a client is kept no longer than any other', async (t) => {
  const upstream = await namedApp(t);
  const proxy = await proxyFor(t, [{ url: upstream.url, proxyProtocol: 'v2' }], {
    timeouts: { upstreamKeepAlive: '20ms' },
  });
  const client = rawClient(t, proxy);
  await ask(client);
  await until(() => upstream.sockets.size === 0);
  t.false(client.closed);
});

test('the users that a trusted balancer sends on one connection are each named', async (t) => {
  const upstream = await namedApp(t);
  const proxy = await proxyFor(t, [{ url: upstream.url, proxyProtocol: 'v1' }], {
    trustedProxies: ['127.0.0.1'],
    timeouts: { upstreamKeepAlive: '1h' },
  });
  const balancer = rawClient(t, proxy);
  const askAs = (user) => ask(balancer, `X-Forwarded-For: ${user}`);
  const first = await askAs('192.0.2.1');
  t.regex(first, /PROXY TCP4 192.0.2.1 127.0.0.1 0 /);
  t.regex(await askAs('2001:db8::2'), /PROXY TCP6 2001:db8::2 ::ffff:127.0.0.1 0 /);
  t.is(await askAs('192.0.2.1'), first);
  for (let i = 0; i < 30; i++) await askAs(`203.0.113.${i}`);
  await until(() => upstream.sockets.size === 16);
  balancer.socket.destroy();
  await until(() => upstream.sockets.size === 0);
});

test('probes of another port send no header', async (t) => {
  const [upstream, [other]] = [await namedApp(t), await apps(t, 1)];
  const probed = once(other.server, 'request');
  const proxy = await proxyFor(t, [{ url: upstream.url, proxyProtocol: 'v1' }], {
    health: { port: other.port, path: '/up' },
  });
  t.is((await probed)[0].url, '/up');
  t.regex((await request(proxy)).body, /PROXY TCP4/);
});
