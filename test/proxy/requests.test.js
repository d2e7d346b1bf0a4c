import { METHODS } from 'node:http';
import test from 'ava';
import { createPlacement } from '../../dist/index.js';
import { request } from '../support/client.js';
import { proxyFor, rawRig, settingsFor, settles } from '../support/proxy.js';
import { app, apps, OK } from '../support/servers.js';
import { until } from '../support/wait.js';
import { chunk, get, head, post, rawClient, utf8 } from '../support/wire.js';

/** What the upstream receives when a client sends these bytes. */
async function forwarded(t, bytes, settings) {
  const { client, upstream } = await rawRig(t, OK, settings);
  t.is((await client.send(bytes).answer()).status, 200);
  return Object.assign(upstream.requests[0], { port: upstream.port });
}

for (const target of [
  '//a//b/../c/./',
  '/a%2Fb%zz%00?x=%&&y',
  '/a\\b;c=d?',
  '/?q={"a":[1]}|^`',
  '/a#b',
]) {
  test(`the target ${target} arrives byte for byte`, async (t) => {
    t.is((await forwarded(t, get(target))).line, `GET ${target} HTTP/1.1`);
  });
}

test('an absolute target is reduced, and has no say in where the proxy connects', async (t) => {
  const other = await app(t, 'other', () =>
    t.fail('the proxy dialled a host that the client chose'),
  );
  const request = await forwarded(t, get(`${other.url}?x=//y`));
  t.is(request.line, 'GET /?x=//y HTTP/1.1');
  t.deepEqual(request.all('host'), [`127.0.0.1:${other.port}`]);
});

test('repeated, empty and non-ASCII fields keep their case and order', async (t) => {
  const fields = [
    'X-b: 1',
    'x-A:',
    'X-b: 2',
    `X-Name: ${utf8('Zoë à')}\xff`,
    'Cookie: a=1',
    'Cookie: b=2',
    '__proto__: x',
  ];
  const request = await forwarded(t, get('/', ...fields));
  t.deepEqual(
    request.fields.slice(2, -3).map((field) => field.join(': ').replace(/ $/, '')),
    fields,
  );
});

test('every method that Node parses carries a body', async (t) => {
  const { client, upstream } = await rawRig(t, 'HTTP/1.1 204 No Content\r\n\r\n');
  for (const method of METHODS.filter((method) => method !== 'CONNECT')) {
    const line = `${method} / HTTP/1.1`;
    await client.send(`${head(line, 'Host: a', 'Content-Length: 4')}body`).answer();
    t.like(upstream.requests.at(-1), { line, body: 'body' });
    await client
      .send(`${head(line, 'Host: a', 'Transfer-Encoding: chunked')}${chunk('body')}0\r\n\r\n`)
      .answer();
    t.like(upstream.requests.at(-1), { line, body: 'body' });
  }
});

test('an upload is passed on as it arrives', async (t) => {
  let received = '';
  const upstream = await app(t, 'a', (request, response) => {
    request.on('data', (data) => (received += data)).on('end', () => response.end(received));
  });
  const client = rawClient(t, await proxyFor(t, [upstream])).send(
    `${post('/', 'Content-Length: 6')}one`,
  );
  await until(() => received === 'one');
  t.is((await client.send('two').answer()).body, 'onetwo');
});

test('hop-by-hop fields stop at the proxy', async (t) => {
  const hop = [
    'Keep-Alive: timeout=5',
    'TE: trailers',
    'Proxy-Authorization: Basic eA==',
    'Proxy-Connection: close',
  ];
  const request = await forwarded(
    t,
    get('/', 'X-Hop: 1', 'Connection: close, x-HOP', ...hop, 'X-End: 1'),
  );
  t.deepEqual(request.fields, [
    ['host', 'site'],
    ['connection', 'keep-alive'],
    ['X-End', '1'],
    ['X-Forwarded-For', '127.0.0.1'],
    ['X-Forwarded-Proto', 'http'],
    ['X-Forwarded-Host', 'site'],
  ]);
});

const CLAIMS = [
  'X-Forwarded-For: 192.0.2.1',
  'X-Forwarded-For: 192.0.2.2',
  'X-Forwarded-Proto: https',
  'X-Forwarded-Host: outer',
  'X-Forwarded-Port: 443',
  'Forwarded: for=192.0.2.1',
  'X_Forwarded_For: 192.0.2.3',
  'Ringway-Home: forged',
  'ringway_home: forged',
];

test("a client can neither forge nor strip the proxy's fields", async (t) => {
  const strip =
    'Connection: X-Forwarded-For, X-Forwarded-Proto, X-Forwarded-Host, Host, Content-Length';
  const request = await forwarded(t, `${post('/', ...CLAIMS, strip, 'Content-Length: 1')}x`);
  t.deepEqual(request.fields, [
    ['host', 'site'],
    ['connection', 'keep-alive'],
    ['X-Forwarded-For', '127.0.0.1'],
    ['X-Forwarded-Proto', 'http'],
    ['X-Forwarded-Host', 'site'],
    ['content-length', '1'],
  ]);
});

test('a trusted proxy is believed', async (t) => {
  const request = await forwarded(t, get('/', ...CLAIMS), { trustedProxies: ['127.0.0.0/8'] });
  t.deepEqual(request.fields.slice(2), [
    ['X-Forwarded-Port', '443'],
    ['Forwarded', 'for=192.0.2.1'],
    ['X-Forwarded-For', '192.0.2.1, 192.0.2.2, 127.0.0.1'],
    ['X-Forwarded-Proto', 'https'],
    ['X-Forwarded-Host', 'outer'],
  ]);
});

test("preserveHost: false sends the upstream's own", async (t) => {
  const request = await forwarded(t, get('/'), { preserveHost: false });
  t.is(request.get('host'), `127.0.0.1:${request.port}`);
  t.is(request.get('x-forwarded-host'), 'site');
});

test("HTTP/1.0 without a Host is given the upstream's", async (t) => {
  const request = await forwarded(t, head('GET / HTTP/1.0'));
  t.is(request.get('host'), `127.0.0.1:${request.port}`);
});

test('Expect: 100-continue is met once, even if the upstream ignores it', async (t) => {
  const { client, upstream } = await rawRig(t, `HTTP/1.1 100 Continue\r\n\r\n${OK}`);
  t.is(
    (await client.send(post('/', 'Expect: 100-Continue', 'Content-Length: 2')).answer()).status,
    100,
  );
  t.is((await client.send('hi').answer()).status, 200);
  t.is(upstream.requests[0].body, 'hi');
  t.is(upstream.requests[0].get('expect'), '100-continue');
});

test('an upstream can ask for a body, or refuse it before it starts', async (t) => {
  const upstream = await app(t, 'a');
  upstream.server.on('checkContinue', (request, response) => {
    if (request.url === '/no') return void response.writeHead(413).end();
    response.writeContinue();
    request.pipe(response);
  });
  const client = rawClient(t, await proxyFor(t, [upstream]));
  const offer = (path) =>
    client.send(post(path, 'Expect: 100-continue', 'Content-Length: 2')).answer();
  t.is((await offer('/yes')).status, 100);
  t.is((await client.send('hi').answer()).body, 'hi');
  const refusal = await offer('/no');
  t.deepEqual([refusal.status, refusal.get('connection')], [413, 'close']);
});

test('a head goes on without waiting for its body', async (t) => {
  const { client, upstream } = await rawRig(t);
  client.send(post('/', 'Content-Length: 2'));
  await until(() => upstream.seen.bytes > 0);
  t.is((await client.send('hi').answer()).status, 200);
});

test("a request's trailers pass, less those that could frame, route or identify it", async (t) => {
  const trailers = [
    'Sum: 1',
    'Host: other',
    'X-Forwarded-For: 192.0.2.1',
    'Ringway-Home: x',
    'Sum: \xe9',
  ];
  const body = chunk('ok') + head('0', ...trailers);
  t.like(await forwarded(t, post('/', 'Trailer: Sum', 'Transfer-Encoding: chunked') + body), {
    body: 'ok',
    trailers: [
      ['Sum', '1'],
      ['Sum', '\xe9'],
    ],
  });
});

test('requests pipelined behind an offer of h2c are served', async (t) => {
  const { client } = await rawRig(t);
  client.send(get('/', 'Connection: Upgrade', 'Upgrade: h2c') + get('/next'));
  t.deepEqual([(await client.answer()).status, (await client.answer()).status], [200, 200]);
});

test('an offer of h2c is served as a plain request, body included', async (t) => {
  const offer = ['Connection: Upgrade, HTTP2-Settings', 'Upgrade: h2c', 'HTTP2-Settings: AAMAAABk'];
  const { client, upstream } = await rawRig(t);
  t.is((await client.send(`${post('/', ...offer, 'Content-Length: 4')}body`).answer()).status, 200);
  t.is((await client.send(get('/next', ...offer)).answer()).status, 200);
  t.is(upstream.requests[0].body, 'body');
  t.notRegex(JSON.stringify(upstream.requests), /upgrade|http2/i);
});

test('OPTIONS * is answered by the proxy', async (t) => {
  const { client, upstream } = await rawRig(t);
  t.is((await client.send(head('OPTIONS * HTTP/1.1', 'Host: a')).answer()).status, 200);
  t.is((await client.send(get('/')).answer()).body, 'ok');
  t.is(upstream.requests.length, 1);
});

test('pipelined requests are served in turn, even before a malformed one', async (t) => {
  const { client } = await rawRig(t, (socket, { line, body }) => {
    socket.write(
      `HTTP/1.1 200 OK\r\nContent-Length: ${2 + body.length}\r\n\r\n${line.split(' ')[1]}${body}`,
    );
  });
  client.send(`${get('/1')}${post('/2', 'Content-Length: 1')}x${get('/3')}NOT HTTP\r\n\r\n`);
  for (const body of ['/1', '/2x', '/3']) t.is((await client.answer()).body, body);
  t.is((await client.answer()).status, 400);
});

test('one upstream connection serves many clients, Connection: close included', async (t) => {
  const ports = new Set();
  const upstream = await app(t, 'a', ({ socket }, response) => {
    ports.add(socket.remotePort);
    response.setHeader('content-length', 2).end('ok');
  });
  const proxy = await proxyFor(t, [upstream]);
  for (const line of ['GET / HTTP/1.1', 'GET / HTTP/1.0', 'DELETE / HTTP/1.1']) {
    await rawClient(t, proxy)
      .send(head(line, `Host: ${line.length}`, 'Connection: close'))
      .ends();
  }
  t.is(ports.size, 1);
});

for (const [when, bytes] of [
  ['while it waits', get('/')],
  ['with more requests pipelined', get('/') + get('/2') + get('/3')],
  ['in the middle of an upload', `${post('/', 'Content-Length: 9')}half`],
  ['in the middle of the answer', get('/stream')],
]) {
  test(`a client that leaves ${when} cancels the upstream request`, async (t) => {
    const responses = [];
    const upstream = await app(t, 'a', (request, response) => {
      responses.push(response);
      if (request.url === '/stream') response.write('first');
    });
    const proxy = await proxyFor(t, [upstream]);
    const client = rawClient(t, proxy).send(bytes);
    await until(() => responses.length > 0);
    client.socket.destroy();
    await until(() => responses[0].destroyed);
    await settles(proxy);
    t.is(responses.length, 1);
  });
}

test('Max-Forwards counts down on OPTIONS and TRACE, and at 0 the proxy answers', async (t) => {
  const { client, upstream } = await rawRig(t);
  const send = (method, left) =>
    client
      .send(head(`${method} / HTTP/1.1`, 'Host: a', `Max-Forwards: ${left}`, 'Cookie: secret'))
      .answer();
  for (const method of ['OPTIONS', 'TRACE', 'GET']) await send(method, 3);
  t.regex((await send('OPTIONS', 0)).get('allow'), /GET/);
  t.is((await send('TRACE', 0)).body, head('TRACE / HTTP/1.1', 'Host: a', 'Max-Forwards: 0'));
  t.deepEqual(
    upstream.requests.map(({ get }) => get('max-forwards')),
    ['2', '2', '3'],
  );
});

test('every spelling of an address in X-Forwarded-For is the key that it has as a peer', async (t) => {
  const upstreams = await apps(t, 8);
  const proxy = await proxyFor(t, upstreams, { key: 'ip', trustedProxies: ['127.0.0.1'] });
  const placement = createPlacement(settingsFor(upstreams));
  for (const [key, ...spellings] of [
    ['2001:db8::1', '2001:DB8:0:0:0:0:0:1', '2001:0db8::0001', '[2001:db8:0::1]:80'],
    ['192.0.2.1', '::ffff:c000:201', '0:0:0:0:0:ffff:192.0.2.1'],
  ]) {
    for (const spelling of spellings) {
      const { app } = await request(proxy, { headers: { 'x-forwarded-for': spelling } });
      t.is(app, placement.locate(key), spelling);
    }
  }
});
