import test from 'ava';
import fc from 'fast-check';
import { resolveConfig } from '../../dist/config/load.js';
import { keyReader } from '../../dist/routing/keys.js';
import { maskTarget } from '../../dist/telemetry/masking.js';
import { callAdmin, keys, request, servers, setMode, tally } from '../support/client.js';
import { proxyProcess } from '../support/processes.js';
import { apps } from '../support/servers.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { get, rawClient } from '../support/wire.js';

const sourcesOf = (key) => resolveConfig({ key, upstreams: 'a:1' }).key;

for (const [key, target, value, expected] of [
  ['query:room', '/a?x=1&room=one&r%6Fom=two', 'one', '/a?x=1&room=REDACTED&r%6Fom=REDACTED'],
  ['header:a,query:room', '/a?room=unused', 'other', '/a?room=REDACTED'],
  ['path:/t/:id', '/t/acme/files?x', 'acme', '/t/REDACTED/files?x'],
  ['path:/t/:id', '/u/acme', '', '/u/acme'],
  ['path', '/a/b?x=1', '/a/b', '/REDACTED?x=1'],
  ['uri', '/a/b?x=1', '/a/b?x=1', '/REDACTED'],
  [
    'cookie:sid',
    '/a;jsessionid=0123456789/b?me=0123456789',
    '0123456789',
    '/REDACTED/b?me=REDACTED',
  ],
  [
    'ip',
    '/?access_token=a&api_key=b&monkey=c',
    '::1',
    '/?access_token=REDACTED&api_key=REDACTED&monkey=c',
  ],
  ['header:a', '/files/dGhpc2/lzYWtleQ/x?a=1', 'dGhpc2/lzYWtleQ', '/REDACTED?a=1'],
  ['header:a', '/?a=1&c2Vzc2lvbjEyMw==', 'c2Vzc2lvbjEyMw==', '/?a=1&REDACTED'],
  ['header:a', '/?cart[SECRETKEY123]=1', 'SECRETKEY123', '/?REDACTED'],
  ['header:a', `/?t=${'0123456789'.repeat(7)}`, '0123456789'.repeat(20), '/?t=REDACTED'],
  ['header:a', '/?u=Alice+Smith', 'Alice Smith', '/?u=REDACTED'],
  ['header:a', '/malice/alice.json', 'alice', '/malice/REDACTED'],
]) {
  test(`under ${key}, ${target} is logged as ${expected}`, (t) => {
    t.is(maskTarget(target, sourcesOf(key), value), expected);
  });
}

test('no key can be read back out of a masked target', (t) => {
  const sources = sourcesOf(['query:k', 'path:/t/:id']);
  const piece = fc.constantFrom(
    '/',
    't',
    '%74',
    '?',
    '&',
    '=',
    'k',
    '%6b',
    'k=',
    '/t/',
    'x',
    '%',
    '#',
  );
  const property = fc.property(fc.array(piece, { maxLength: 12 }), (pieces) => {
    const target = maskTarget(`/${pieces.join('')}`, sources, '');
    return sources.every((source) =>
      ['', 'REDACTED'].includes(keyReader(source, false).read({ target })),
    );
  });
  t.notThrows(() => fc.assert(property, { seed: 10, numRuns: 5000 }));
});

test('a key shows nowhere in a masked target, wherever and however it was written', (t) => {
  const text = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
  const around = text('/', '?', '&', '=', 'x', '[', '.');
  const key = text('/', '?', '&', '=', ' ', '+', 'k').map((middle) => `secr${middle}et12`);
  const written = fc.constantFrom(String, encodeURIComponent, (key) =>
    encodeURIComponent(key).replaceAll('%20', '+'),
  );
  const property = fc.property(around, key, written, around, (before, key, write, after) => {
    const masked = maskTarget(`/${before}${write(key)}${after}`, sourcesOf('header:a'), key);
    return !/secr.*et12/.test(masked);
  });
  t.notThrows(() => fc.assert(property, { seed: 11, numRuns: 1000 }));
});

test('each request gets one line, which says what happened and holds no key', async (t) => {
  let hanging;
  const [dead, spare] = await socketApps(t, 2, (request, response) => {
    if (request.url === '/hang') hanging = true;
    else request.resume().on('end', () => response.end('four'));
  });
  const settings = { key: ['header:x-key', 'query:room', 'ip'], log: { access: true } };
  const proxy = await proxyProcess(t, [dead, { ...spare.entry, backup: true }], settings);
  const line = async (index) =>
    until(() => proxy.logs().filter(({ event }) => event === 'request')[index]);
  dead.stop();

  await request(proxy, { method: 'POST', path: '/a%s"?room=hunter2', body: 'seven..' });
  const first = await line(0);
  t.like(first, {
    method: 'POST',
    target: '/a%s"?room=REDACTED',
    client: '127.0.0.1',
    status: 200,
    upstream: 'app-2',
    attempts: 2,
    keySource: 'query:room',
    reason: 'stand-in',
    bytesIn: 7,
    bytesOut: 4,
    error: undefined,
  });
  t.true(first.ms >= first.headMs && first.headMs > 0);

  await rawClient(t, proxy).send(get('/?room=hunter2', 'Host: twice')).answer();
  t.like(await line(1), {
    status: 400,
    upstream: null,
    attempts: 0,
    error: 'http_request_error',
    host: 'site',
    target: '/?room=REDACTED',
  });

  const leaver = rawClient(t, proxy).send(get('/hang'));
  await until(() => hanging);
  leaver.socket.destroy();
  t.like(await line(2), { status: 0, error: 'client_left', keySource: 'ip', client: 'REDACTED' });

  const socket = await openSocket(t, proxy, { key: 'hunter2' });
  await socket.echo('x'.repeat(1000));
  socket.close();
  const tunnel = await line(3);
  t.like(tunnel, { status: 101, error: undefined });
  t.true(tunnel.bytesIn > 1000 && tunnel.bytesOut > 1000);
  t.notRegex(proxy.stdout, /hunter2/);
});

test('a request that ends badly is put down to whoever ended it', async (t) => {
  const upstreams = await socketApps(t, 1, (_, response) => response.write('open'));
  const proxy = await proxyProcess(t, upstreams, { log: { access: true }, admin: { listen: 0 } });
  const errorOf = async (target) =>
    (await proxy.logged('request', (line) => line.target === target)).error;

  await openSocket(t, proxy, { path: '/reset' });
  for (const socket of upstreams[0].sockets) socket.resetAndDestroy();
  t.is(await errorOf('/reset'), 'connection_terminated');

  const client = rawClient(t, proxy).send(get('/stream'));
  await client.sees('open');
  await openSocket(t, proxy, { path: '/disabled' });
  await setMode(proxy, 'app-1', 'disabled');
  t.is(await errorOf('/disabled'), 'closed_by_proxy');

  await proxy.kill('SIGTERM');
  t.is(await errorOf('/stream'), 'closed_by_proxy');
});

for (const workers of [1, 2]) {
  test(`with ${workers} workers, a blocked log drops lines and stalls no request`, async (t) => {
    const upstreams = await apps(t, 1, (_, response) => response.end());
    const proxy = await proxyProcess(t, upstreams, {
      workers,
      log: { access: true },
      admin: { listen: 0 },
    });
    proxy.child.stdout.pause();
    t.deepEqual(tally(await servers(proxy, keys(600), { path: `/${'x'.repeat(10_000)}` })), {
      'app-1': 600,
    });
    await until(async () =>
      /^ringway_dropped_log_lines_total [1-9]/m.test(
        (await callAdmin(proxy, 'GET', '/metrics')).body,
      ),
    );

    proxy.child.stdout.resume();
    await until(async () => (await request(proxy)) && proxy.stdout.includes('lines were dropped'));
    await proxy.kill('SIGTERM');
    t.true(proxy.logs().filter(({ target }) => target?.length > 10_000).length < 600);
  });
}

test('bytes that the parser refuses get a line, which shows none of them', async (t) => {
  const proxy = await proxyProcess(t, await apps(t, 1), { log: { access: true } });
  await rawClient(t, proxy).send('GET /secret HTTP/1.1\r\nX-Key secret\r\n\r\n').answer();
  t.like(await proxy.logged('request'), {
    status: 400,
    error: 'http_request_error',
    upstream: null,
  });
  t.notRegex(proxy.stdout, /secret/);
});
