import { once } from 'node:events';
import { connect } from 'node:http2';
import test from 'ava';
import { loadConfig, resolveConfig } from '../../dist/config/load.js';
import { createPlacement, plan } from '../../dist/index.js';
import { keyReader } from '../../dist/routing/keys.js';
import { authority } from '../support/certificates.js';
import { keys, request, servers } from '../support/client.js';
import { scratchFile } from '../support/files.js';
import { proxyProcess, ringway } from '../support/processes.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { get, head, rawClient, utf8 } from '../support/wire.js';
import { collector } from '../telemetry/collector.js';

const readerOf = (key) => keyReader(resolveConfig({ key, upstreams: ['a:1'] }).key[0], false);
const jwt = (claims) => `e30.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.c2ln`;
const ownersOf = (upstreams, users) => {
  const placement = createPlacement(settingsFor(upstreams));
  return users.map((user) => placement.locate(user));
};

const SUB = { header: 'a', claim: 'sub' };
const PAIR = { all: [{ header: 'a' }, { header: 'b' }] };

for (const [source, sent, expected] of [
  ['matrix:id', '/a;x=1;id=b%40c;id=late/d?e', 'b@c'],
  ['matrix:id', '/a;id=b/c', 'b'],
  ['matrix:id', '/a;xid=no?;id=no', ''],
  ['host', ['Host', 'Acme.Example.:8080'], 'acme.example'],
  ['host', ['Host', '[::1]:80'], '[::1]'],
  ['host', ['Host', '[::1]'], '[::1]'],
  [PAIR, ['a', 'x', 'b', 'y'], 'x|y'],
  [PAIR, ['a', 'x|\\', 'b', 'y'], 'x\\|\\\\|y'],
  [PAIR, ['a', 'x'], ''],
  [SUB, ['a', `Bearer ${jwt({ sub: 'zoë' })}`], utf8('zoë')],
  [SUB, ['a', jwt({ sub: 7 })], '7'],
  [SUB, ['a', jwt({ sub: ['x'] })], ''],
  [SUB, ['a', jwt(null)], ''],
  [SUB, ['a', 'Bearer opaque'], ''],
  [SUB, ['a', 'not.a.token'], ''],
  [{ ...SUB, claim: 'org.id' }, ['a', jwt({ org: { id: 'x' } })], 'x'],
  [{ ...SUB, claim: 'https://a.example/id' }, ['a', jwt({ 'https://a.example/id': 'x' })], 'x'],
  [{ ...SUB, match: '@(.+)' }, ['a', jwt({ sub: 'me@acme' })], 'acme'],
  [{ cookie: 'c', match: '^v1-(.+):' }, ['Cookie', 'c=v1-me:123'], 'me'],
  [{ cookie: 'c', match: '^v1-(.+):' }, ['Cookie', 'c=v2-me:123'], ''],
  [{ header: 'a', match: '(x)?y' }, ['a', 'y'], ''],
  [{ path: true, match: '^/t/(\\w+)' }, '/t/acme/1', 'acme'],
  [{ query: 'q', match: '^é-(.+)' }, '/?q=%C3%A9-%C3%A0', utf8('à')],
]) {
  test(`${JSON.stringify(source)} in ${sent} is "${expected}"`, (t) => {
    const [target, fields] = Array.isArray(sent) ? ['/', sent] : [sent, []];
    t.is(readerOf(source).read({ target, fields }), expected);
  });
}

const EVERY_KIND = [
  { matrix: 'id' },
  { header: 'authorization', claim: 'sub' },
  { cookie: 'auth', match: '^v1-(.+):' },
  { all: [{ header: 'x-tenant' }, { query: 'doc' }] },
  { json: 'metadata.user' },
  'host',
];

/** A request for each of those sources, with the key that it gives. */
const requestsOf = (user) => [
  [user, { path: `/a;id=${user}` }],
  [user, { headers: { authorization: `Bearer ${jwt({ sub: user })}` } }],
  [user, { headers: { cookie: `auth=v1-${user}:123` } }],
  [`acme|${user}`, { path: `/?doc=${user}`, headers: { 'x-tenant': 'acme' } }],
  [user, { method: 'POST', body: JSON.stringify({ metadata: { user } }) }],
  [user, { headers: { host: `${user.toUpperCase()}:80` } }],
];

async function assertPlaced(t, upstreams, send, wanted = () => true) {
  const cases = keys(6)
    .flatMap(requestsOf)
    .filter(([, options]) => wanted(options));
  const owners = ownersOf(
    upstreams,
    cases.map(([key]) => key),
  );
  t.true(new Set(owners).size > 1);
  t.deepEqual(await Promise.all(cases.map(([, options]) => send(options))), owners);
}

test('every source sends a request where the library puts its key', async (t) => {
  const upstreams = await apps(t, 4);
  const proxy = await proxyFor(t, upstreams, { key: EVERY_KIND });
  await assertPlaced(t, upstreams, async (options) => (await request(proxy, options)).app);
});

test('every source works over HTTP/2', async (t) => {
  const upstreams = await apps(t, 4);
  const { ca, issue } = authority(t);
  const proxy = await proxyFor(t, upstreams, { key: EVERY_KIND, tls: issue('localhost').files });
  const session = connect(proxy.url, { ca, servername: 'localhost' }).on('error', () => {});
  t.teardown(() => session.destroy());
  await assertPlaced(t, upstreams, async ({ path = '/', method = 'GET', headers, body }) => {
    const { host = 'site', ...others } = headers ?? {};
    const pseudo = { ':path': path, ':method': method, ':authority': host };
    const stream = session.request({ ...pseudo, ...others }, { endStream: false }).end(body);
    return (await once(stream.resume(), 'response'))[0]['x-app'];
  });
});

test('a WebSocket handshake has every source but the body', async (t) => {
  const upstreams = await socketApps(t, 4);
  const proxy = await proxyFor(t, upstreams, { key: EVERY_KIND });
  const open = async (options) => (await openSocket(t, proxy, options)).app;
  await assertPlaced(t, upstreams, open, ({ body }) => !body);
});

test("an absolute target's host counts, and not the Host header", async (t) => {
  const upstreams = await apps(t, 4);
  const client = rawClient(t, await proxyFor(t, upstreams, { key: 'host' }));
  const served = [];
  for (const host of keys(8))
    served.push((await client.send(get(`http://${host}/`)).answer()).get('x-app'));
  t.deepEqual(served, ownersOf(upstreams, keys(8)));
});

test('a request without a Host has no host key', async (t) => {
  const proxy = await proxyFor(t, await apps(t, 1), { key: 'host', missingKey: 'reject' });
  t.is((await rawClient(t, proxy).send(head('GET / HTTP/1.0')).answer()).status, 400);
});

test('a pattern that would make a backtracking engine hang just answers', async (t) => {
  const key = { header: 'x-key', match: '^((a+)+)$' };
  const proxy = await proxyFor(t, await apps(t, 1), { key, missingKey: 'reject' });
  const long = 'a'.repeat(8000);
  t.deepEqual(await servers(proxy, [`${long}!`, long]), [400, 'app-1']);
});

test('a reload brings in new sources, and takes them out again', async (t) => {
  const upstreams = await apps(t, 4);
  const plain = { log: { level: 'silent' }, missingKey: 'reject' };
  const proxy = await proxyFor(t, upstreams, plain);
  await proxy.reload(settingsFor(upstreams, { ...plain, key: EVERY_KIND }));
  await assertPlaced(t, upstreams, async (options) => (await request(proxy, options)).app);
  await proxy.reload(settingsFor(upstreams, plain));
  for (const [, options] of requestsOf('me')) t.is((await request(proxy, options)).status, 400);
});

for (const [source, setting, message] of [
  ["match: '(a'", 'key[0].match', /missing closing \)/],
  ["match: '(a)\\1'", 'key[0].match', /invalid escape/],
  ["match: '(?=a)(b)'", 'key[0].match', /\(\?=/],
  ["match: '((a{999}){999})'", 'key[0].match', /repeat/],
  ['match: abc', 'key[0].match', /in parentheses/],
  [`match: (${'a'.repeat(500)})`, 'key[0].match', /500 characters/],
  ["claim: ''", 'key[0].claim', /such as sub/],
  ['mach: (a)', 'key[0]', /"match"/],
]) {
  test(`${source.slice(0, 30)} is a mistake, and is pointed at`, (t) => {
    const file = scratchFile(t, `upstreams: [a:1]\nkey:\n  - header: a\n    ${source}\n`);
    const error = t.throws(() => loadConfig(file));
    t.like(error.problems, [{ setting, line: setting === 'key[0]' ? 3 : 4 }]);
    t.regex(error.message, message);
  });
}

test('all takes two to eight plain sources', (t) => {
  for (const all of [['ip'], Array(9).fill('ip'), ['ip', PAIR], ['ip', { ip: true, direct: true }]])
    t.regex(t.throws(() => readerOf({ all })).message, /key\[0\]/);
});

test('check prints the sources as they can be read again', async (t) => {
  const settings = { upstreams: ['a:1'], key: [{ host: true, direct: true }, ...EVERY_KIND] };
  const { stdout } = await ringway(t, ['check', '--print', '-c', scratchFile(t, settings)]);
  t.deepEqual(JSON.parse(stdout).key, settings.key);
});

test('plan warns when only a modifier changes', (t) => {
  const [before, same, after] = ['sub', 'sub', 'sid'].map((claim) =>
    createPlacement({ upstreams: ['a:1', 'b:1'], key: { header: 'a', claim } }),
  );
  t.deepEqual(plan(before, same, { keys: ['k'] }).warnings, []);
  t.regex(JSON.stringify(plan(before, after, { keys: ['k'] }).warnings), /claim:sub.*claim:sid/);
});

test('keys, and the values that they are cut from, are in no log and no span', async (t) => {
  const otlp = await collector(t);
  const key = [
    { query: 't', claim: 'sub' },
    { path: true, match: '^/jobs/(\\w+)' },
    { header: 'x-route', match: '/(\\w+)$' },
    ...EVERY_KIND,
  ];
  const settings = { key, log: { access: true }, telemetry: { otlp: otlp.url } };
  const env = { OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json' };
  const proxy = await proxyProcess(t, await apps(t, 1), settings, { env });
  const token = jwt({ sub: 'hunter2' });
  const sent = [
    ...requestsOf('hunter2').map(([, { path = '/', headers, ...options }]) => ({
      ...options,
      path: `${path}${path.includes('?') ? '&' : '?'}copy=hunter2`,
      headers: { ...headers, 'user-agent': 'for hunter2' },
    })),
    { path: `/${token}?t=${token}` },
    { path: '/jobs/hunter2' },
    { path: '/hunter2/node', headers: { 'x-route': 'hunter2/node' } },
    { path: '/plain/page' },
  ];
  for (const options of sent) await request(proxy, options);
  await proxy.logged('request', ({ target }) => target === '/plain/page');
  await proxy.kill('SIGTERM');

  t.is(proxy.logs().filter(({ event }) => event === 'request').length, sent.length);
  t.is(otlp.spans().length, 2 * sent.length);
  const told = `${proxy.stdout}${proxy.stderr}${JSON.stringify(otlp.spans())}`;
  t.notRegex(told, /hunter2/i);
  t.false(told.includes(token));
});
