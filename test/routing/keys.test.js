import test from 'ava';
import fc from 'fast-check';
import { resolveConfig } from '../../dist/config/load.js';
import { keyReader } from '../../dist/routing/keys.js';
import { keys, request, servers, tally } from '../support/client.js';
import { proxyFor } from '../support/proxy.js';
import { apps, echo } from '../support/servers.js';
import { utf8 } from '../support/wire.js';

const readerOf = (key) => keyReader(resolveConfig({ key, upstreams: ['a:1'] }).key[0], false);

for (const [source, sent, expected] of [
  ['header:X-Id', ['x-ID', 'one', 'X-Id', 'two'], 'one'],
  ['header:X-Id', ['Other', 'x-id'], ''],
  ['header:X-Id', ['X-Id', 'a%40b'], 'a%40b'],
  ['cookie:connect.sid', ['Cookie', 'connectxsid=no; connect.sid=s%3Aa.b'], 's%3Aa.b'],
  ['cookie:sid', ['Cookie', 'prefs={"a":1,"sid":2}, sid=no; sid={"b":1,"c":2}'], '{"b":1,"c":2}'],
  ['cookie:sid', ['Cookie', 'sid="quoted value"'], 'quoted value'],
  ['cookie:sid', ['Cookie', ';;=;broken; x="open;xsid=no;SID=no;  sid = a=b== ;sid=late'], 'a=b=='],
  ['cookie:sid', ['Cookie', 'a=1', 'cookie', 'sid=second-field'], 'second-field'],
  ['cookie:sid', ['Cookie', utf8('sid=voilà')], utf8('voilà')],
  ['cookie:sid', ['Cookie', 'sid=""'], ''],
  ['query:room', '/?bedroom=no&room=a%40b&room=late', 'a@b'],
  ['query:room', '/?room=100%&x', '100%'],
  ['query:room', '/?room=%zz%C3%A9+%ff', `%zz${utf8('é')}+\xff`],
  ['query:room', '/room=1', ''],
  ['query:user[id]', '/?user%5Bid%5D=7', '7'],
  ['path:/tenants/:id', '/tenants/a%2Fb/files?x=1', 'a/b'],
  ['path:/tenants/:id', '/tenants/acme?x=/y', 'acme'],
  ['path:/tenants/:id', '/tenantsx/acme', ''],
  ['path:/tenants/:id', '/tenants', ''],
  ['path:/:id/files', '/acme/files/1', 'acme'],
  ['path:/:id/files', '/acme/other', ''],
  ['path', '/a%20b//c?x=1', '/a%20b//c'],
  ['uri', '/a%20b?x=%31', '/a%20b?x=%31'],
  ['ip', '/', '192.0.2.1'],
]) {
  test(`${source} in ${sent} is "${expected}"`, (t) => {
    const [target, fields] = Array.isArray(sent) ? ['/', sent] : [sent, []];
    t.is(readerOf(source).read({ target, fields, clientAddress: '192.0.2.1' }), expected);
  });
}

test('any text, percent-encoded in a query or a path, is the key of its UTF-8 bytes', (t) => {
  const readers = [readerOf('query:k'), readerOf('path:/t/:id')];
  const property = fc.property(fc.string({ unit: 'grapheme' }), (text) => {
    const target = `/t/${encodeURIComponent(text)}?k=${encodeURIComponent(text)}`;
    return readers.every((reader) => reader.read({ target, fields: [] }) === utf8(text));
  });
  t.notThrows(() => fc.assert(property, { seed: 4 }));
});

test('one value is one key whichever source gave it, and the first that is not empty wins', async (t) => {
  const key = [{ header: 'x-key' }, { cookie: 'sid' }, { query: 'k' }, { path: '/t/:id' }];
  const proxy = await proxyFor(t, await apps(t, 4), { key });
  const users = keys(20, 'zoë@x');
  const owners = await servers(proxy, users);
  t.is(new Set(owners).size, 4);
  for (const [index, user] of users.entries()) {
    const encoded = encodeURIComponent(user);
    for (const options of [
      { path: '/?k=other', headers: { 'x-key': '', cookie: utf8(`sid="${user}"`) } },
      { path: `/t/other?k=${encoded}` },
      { path: `/t/${encoded}/x?k=` },
    ]) {
      t.is((await request(proxy, options)).app, owners[index]);
    }
  }
});

test('requests without a key are spread by weight', async (t) => {
  const [a, b, c] = await apps(t, 3);
  const proxy = await proxyFor(t, [{ ...a.entry, weight: 0.5 }, b, { ...c.entry, weight: 1.5 }]);
  const counts = tally(await servers(proxy, Array(120).fill('')));
  t.deepEqual(counts, { 'app-1': 20, 'app-2': 40, 'app-3': 60 });
});

test('missingKey: reject answers 400', async (t) => {
  const proxy = await proxyFor(t, await apps(t, 1), { missingKey: 'reject' });
  const { status, headers } = await request(proxy);
  t.is(status, 400);
  t.regex(headers['proxy-status'], /^ringway; error=http_request_error/);
  t.is((await request(proxy, { key: 'a' })).status, 200);
});

test('the request that is issued a cookie and the next reach the same upstream', async (t) => {
  const upstreams = await apps(t, 4, (req, res) =>
    echo(req, res.setHeader('set-cookie', ['a=1', 'b=2'])),
  );
  const proxy = await proxyFor(t, upstreams, {
    key: [{ header: 'x-key' }, { cookie: 'route' }],
    missingKey: 'issue-cookie',
    issuedCookie: { maxAge: '1h', domain: 'example.com' },
  });
  const seen = new Set();
  for (let visitor = 0; visitor < 40; visitor++) {
    const first = await request(proxy);
    const [a, b, issued] = first.headers['set-cookie'];
    t.deepEqual([a, b], ['a=1', 'b=2']);
    t.regex(
      issued,
      /^route=[\w-]{36}; Path=\/; Domain=example.com; Max-Age=3600; HttpOnly; SameSite=Lax$/,
    );
    const second = await request(proxy, { headers: { cookie: issued.split(';')[0] } });
    t.is(second.app, first.app);
    t.is(second.headers['set-cookie'].length, 2);
    seen.add(first.app);
  }
  t.true(seen.size > 1);
});

test('an issued cookie is Secure when a trusted proxy says that the client used https', async (t) => {
  const settings = { key: 'cookie:route', missingKey: 'issue-cookie', trustedProxies: '127.0.0.1' };
  const proxy = await proxyFor(t, await apps(t, 1), settings);
  const { headers } = await request(proxy, { headers: { 'x-forwarded-proto': 'https' } });
  t.regex(headers['set-cookie'][0], /; Secure;/);
});

test('the ip key looks through trusted proxies only', async (t) => {
  const upstreams = await apps(t, 4);
  const byHeader = await proxyFor(t, upstreams);
  const trusting = await proxyFor(t, upstreams, {
    key: 'ip',
    trustedProxies: ['127.0.0.0/8', '10.0.0.0/8'],
  });
  const wary = await proxyFor(t, upstreams, { key: 'ip' });
  const [local] = await servers(byHeader, ['127.0.0.1']);
  for (let i = 1; i <= 12; i++) {
    const headers = { 'x-forwarded-for': `198.51.100.9, 192.0.2.${i}:4711, 10.1.1.1` };
    t.is(
      (await request(trusting, { headers })).app,
      (await servers(byHeader, [`192.0.2.${i}`]))[0],
    );
    t.is((await request(wary, { headers })).app, local);
  }
});
