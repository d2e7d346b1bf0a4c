import { once } from 'node:events';
import test from 'ava';
import { resolveConfig } from '../../dist/config/load.js';
import { printConfig } from '../../dist/config/print.js';
import { request } from '../support/client.js';
import { proxyFor, rawRig } from '../support/proxy.js';
import { app, echo } from '../support/servers.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';

const headers = {
  request: {
    set: {
      'X-Real-IP': '{client}',
      'X-Seen': '{scheme}://{host} at {upstream} {"json": 1}',
      'X-Request-Id': '{requestId}',
      'X-Subject': '{clientSubject}',
    },
    remove: ['X-Debug'],
  },
  response: { set: { 'X-Request-Id': '{requestId}', 'X-Frame': 'ours' }, remove: ['Server'] },
};
const FORGED = { 'x-real-ip': ['a', 'b'], X_Real_IP: 'c', 'x-debug': '1', 'x-subject': 'CN=admin' };

test('a rule replaces whatever the client or the upstream sent', async (t) => {
  const upstream = await app(t, 'one', (incoming, response) =>
    echo(
      incoming,
      response
        .setHeader('server', 'x')
        .setHeader('x-frame', ['a', 'b'])
        .setHeader('connection', 'x-frame'),
    ),
  );
  const proxy = await proxyFor(t, [upstream], { headers });
  const sent = { ...FORGED, host: 'site.test', connection: 'x-real-ip' };
  const answer = await request(proxy, { headers: sent });
  const got = answer.json().headers;
  t.like(got, {
    'x-real-ip': '127.0.0.1',
    x_real_ip: undefined,
    'x-debug': undefined,
    'x-subject': undefined,
    'x-seen': 'http://site.test at one {"json": 1}',
  });
  t.regex(got['x-request-id'], /^[\da-f-]{36}$/);
  t.like(answer.headers, {
    'x-request-id': got['x-request-id'],
    'x-frame': 'ours',
    server: undefined,
  });
  t.not((await request(proxy)).headers['x-request-id'], got['x-request-id']);

  upstream.stop();
  t.like(await request(proxy), { status: 502, headers: { 'x-frame': 'ours' } });
});

test('a trailer cannot bring in what a rule keeps out', async (t) => {
  const { upstream, client } = await rawRig(t, undefined, { headers });
  client.send(
    'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\nX-Real-IP: forged\r\nX-Sum: 1\r\n\r\n',
  );
  await until(() => upstream.requests.length > 0);
  t.regex(JSON.stringify(upstream.requests[0]), /X-Sum/i);
  t.notRegex(JSON.stringify(upstream.requests[0]), /forged/);
});

test('rules and stripPrefix apply to a WebSocket', async (t) => {
  const [upstream] = await socketApps(t, 1);
  const pool = { match: { path: '/ws' }, stripPrefix: true, upstreams: [upstream.entry] };
  const proxy = await proxyFor(t, [], { headers, pools: { ws: pool } });
  const arrived = once(upstream.server, 'upgrade');
  const socket = await openSocket(t, proxy, { path: '/ws/room?a=1', headers: FORGED });
  const [{ url, headers: got }] = await arrived;
  t.deepEqual([url, got['x-real-ip'], got['x-debug']], ['/room?a=1', '127.0.0.1', undefined]);
  t.deepEqual([socket.headers['x-frame'], await socket.echo('hi')], ['ours', 'hi']);
});

test('a rule may set Host, and cannot make an answer with our cookie public', async (t) => {
  const proxy = await proxyFor(t, [await app(t, 'one')], {
    key: { cookie: 'id' },
    missingKey: 'issue-cookie',
    headers: {
      request: { set: { Host: 'inner' } },
      response: { set: { 'Cache-Control': 'public, max-age=9' } },
    },
  });
  const answer = await request(proxy);
  t.is(answer.json().headers.host, 'inner');
  t.regex(answer.headers['cache-control'], /private/);
  t.notRegex(answer.headers['cache-control'], /public/);
});

test('rules cannot touch the connection, nor hold a line break or an unknown value', (t) => {
  const read = (rules) => resolveConfig({ key: 'ip', upstreams: ['a:1'], headers: rules });
  for (const side of ['request', 'response']) {
    for (const name of [
      'Content-Length',
      'transfer-encoding',
      'Connection',
      'TE',
      'Upgrade',
      'Trailer',
    ]) {
      t.throws(() => read({ [side]: { set: { [name]: '1' } } }), {
        message: /belongs to the connection/,
      });
      t.throws(() => read({ [side]: { remove: [name] } }), {
        message: /belongs to the connection/,
      });
    }
    for (const [set, message] of [
      [{ A: 'x\r\nB: y' }, /printable ASCII/],
      [{ A: '{cleint}' }, /There is no \{cleint\}/],
      [{ A: { client: null } }, /needs quotes/],
      [{ 'A B': 'x' }, /a header name/],
      [{ A: 'x', a: 'y' }, /set twice/],
    ])
      t.throws(() => read({ [side]: { set } }), { message });
  }
  t.notRegex(printConfig(read({ request: { set: { Authorization: 'Bearer hush' } } })), /hush/);
});

test('stripPrefix takes off the matched path, and the key is read before that', async (t) => {
  const pool = {
    match: { path: '/v1/api' },
    stripPrefix: true,
    key: { path: '/v1/api/:id' },
    missingKey: 'spread',
    upstreams: [(await app(t, 'one')).entry],
  };
  const proxy = await proxyFor(t, [], { pools: { api: pool } });
  for (const [path, url] of [
    ['/v1/api', '/'],
    ['/v1/api?q=/../x', '/?q=/../x'],
    ['/v1/%61pi/a%2Fb//c', '/a%2Fb//c'],
    ['/x/../v1/api/a/../b', '/b'],
  ]) {
    const got = (await request(proxy, { path, headers: { 'x-forwarded-prefix': '/evil' } })).json();
    t.deepEqual([got.url, got.headers['x-forwarded-prefix']], [url, '/v1/api']);
  }
  const keyless = async () => (await proxy.status()).pools[0].upstreams[0].counts.keyless;
  const before = await keyless();
  await request(proxy, { path: '/v1/api/42' });
  t.is(await keyless(), before);
});

test('rewriteLocation makes a redirect that names the upstream name the site', async (t) => {
  const upstream = await app(t, 'one', (incoming, response) =>
    response.writeHead(302, { location: incoming.headers['x-to'] }).end(),
  );
  const proxy = await proxyFor(t, [upstream], {
    trustedProxies: ['127.0.0.1'],
    pools: {
      app: {
        match: { path: '/app' },
        stripPrefix: true,
        rewriteLocation: true,
        upstreams: [upstream.entry],
      },
    },
  });
  const locationOf = async (to, path = '/app') => {
    const sent = { host: 'site.test', 'x-forwarded-proto': 'https', 'x-to': to };
    return (await request(proxy, { path, headers: sent })).headers.location;
  };
  for (const [to, expected = to] of [
    [`${upstream.url}/login?a#b`, 'https://site.test/app/login?a#b'],
    [upstream.url, 'https://site.test/app/'],
    [`http://site.test:${upstream.port}/x`, 'https://site.test/app/x'],
    ['http://SITE.test:80/x', 'https://site.test/app/x'],
    ['/login', '/app/login'],
    ['/apple', '/app/apple'],
    ['/app/login'],
    ['next'],
    ['//other.test/x'],
    [`${upstream.url}0/x`],
    [`${upstream.url}@other.test/`],
    [`https://other.test/?back=${upstream.url}/`],
  ])
    t.is(await locationOf(to), expected, to);
  t.is(await locationOf(upstream.url, '/'), upstream.url);
});
