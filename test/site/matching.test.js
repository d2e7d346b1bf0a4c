import test from 'ava';
import fc from 'fast-check';
import { resolveConfig } from '../../dist/config/load.js';
import { printConfig } from '../../dist/config/print.js';
import { poolsOf } from '../../dist/config/site.js';
import { createPlacement } from '../../dist/index.js';
import { below, PoolFinder } from '../../dist/config/pool-finder.js';
import { request } from '../support/client.js';
import { proxyFor } from '../support/proxy.js';
import { app } from '../support/servers.js';

const MATCHES = {
  api: { host: 'api.example.com' },
  v1: { host: ['api.example.com', '*.api.example.com'], path: '/v1' },
  deep: { host: 'api.example.com', path: '/v1/admin/' },
  tenants: { host: '*.example.com' },
  shop: { host: 'Shop.Example.com.', path: '/cart' },
  files: { path: ['/files', '/caf\u00e9'] },
  books: { host: 'b\u00fccher.example' },
  six: { host: '[::1]' },
};

test('a request goes to the closest match, and is forwarded as it was sent', async (t) => {
  const pools = {};
  for (const [name, match] of Object.entries(MATCHES))
    pools[name] = { match, upstreams: [(await app(t, name)).entry] };
  const proxy = await proxyFor(t, [await app(t, 'default')], { pools });
  for (const [host, path, pool] of [
    ['api.example.com', '/', 'api'],
    ['API.Example.COM.:8443', '/v1?x=/admin', 'v1'],
    ['api.example.com', '/v10', 'api'],
    ['api.example.com', '/V1', 'api'],
    ['api.example.com', '/v1/admin', 'deep'],
    ['api.example.com', '/%761/x/../%61dmin/y', 'deep'],
    ['api.example.com', '/v1/%2e%2E/secret', 'api'],
    ['api.example.com', '/../v1/./x', 'v1'],
    ['api.example.com', '/v1%2Fadmin', 'api'],
    ['api.example.com', '/files', 'api'],
    ['a.b.api.example.com', '/v1/admin', 'v1'],
    ['a.api.example.com', '/other', 'tenants'],
    ['shop.example.com', '/cart/', 'shop'],
    ['shop.example.com', '/', 'tenants'],
    ['example.com', '/', 'default'],
    ['badexample.com', '/', 'default'],
    ['example.com', '/files/a', 'files'],
    ['example.com', '/caf%c3%a9', 'files'],
    ['xn--bcher-kva.example', '/', 'books'],
    ['[::1]:80', '/', 'six'],
  ]) {
    const answer = await request(proxy, { path, headers: { host } });
    t.deepEqual([answer.app, answer.json().url], [pool, path], host + path);
    t.is(createPlacement({ upstreams: ['a:1'], pools }, { url: host + path }).pool, pool);
  }
  const absolute = { path: 'http://api.example.com/v1', headers: { host: 'example.com' } };
  t.is((await request(proxy, absolute)).app, 'v1');
});

test('with no default pool, what matches nothing gets 404 and is counted', async (t) => {
  const pools = { api: { match: { path: '/api' }, upstreams: [(await app(t, 'api')).entry] } };
  const proxy = await proxyFor(t, [], { pools });
  const { status, headers } = await request(proxy, { path: '/apiary' });
  t.is(status, 404);
  t.regex(headers['proxy-status'], /destination_not_found/);
  t.is((await request(proxy, { path: '/api' })).app, 'api');
  t.like(await proxy.status(), { unrouted: { requests: 1 }, upstreams: [] });
});

const words = fc.constantFrom('a', 'b', 'c');
const listOf = (maxLength) => fc.array(words, { maxLength });

test('the finder agrees with trying every pool, in whatever order they come', (t) => {
  const place = fc.tuple(fc.boolean(), listOf(2), listOf(3)).map(([wild, labels, path]) => ({
    host: labels.length === 0 ? '' : [...(wild ? ['*'] : []), ...labels].join('.'),
    path: `/${path.join('/')}`,
  }));
  const places = fc.uniqueArray(place, { selector: JSON.stringify, maxLength: 25 });
  const rank = ({ host, path }) => (/^\w/.test(host) ? 1e4 : 100 * host.length) + path.length;
  fc.assert(
    fc.property(places, listOf(4), listOf(4), (all, labels, segments) => {
      const [name, target] = [labels.join('.'), `/${segments.join('/')}`];
      const [best] = all
        .filter(
          ({ host }) =>
            ['', name].includes(host) || (host[0] === '*' && name.endsWith(host.slice(1))),
        )
        .filter(({ path }) => path === '/' || `${target}/`.startsWith(`${path}/`))
        .sort((a, b) => rank(b) - rank(a));
      const routes = all.map(({ host, path }) => ({
        match: { host: host ? [host] : [], path: [path] },
      }));
      const found = new PoolFinder(routes).find(name, target);
      t.deepEqual([found?.host, found?.path], [best?.host, best?.path]);
    }),
    { seed: 16, numRuns: 500 },
  );
});

test('what is left below a prefix never leads out of it', (t) => {
  const finder = new PoolFinder([{ match: { host: [], path: ['/a'] } }]);
  const segment = fc.constantFrom('a', '%61', 'b', '.', '..', '%2E%2e', '');
  fc.assert(
    fc.property(fc.array(segment, { maxLength: 7 }), (segments) => {
      const target = `/${segments.join('/')}`;
      const resolved = decodeURIComponent(new URL(`http://x${target}`).pathname);
      t.is(finder.find('', target) !== undefined, /^\/a(\/|$)/.test(resolved), target);
      if (finder.find('', target))
        t.is(decodeURIComponent(below('/a', target)), resolved.slice(2) || '/');
    }),
    { seed: 16, numRuns: 500 },
  );
});

const TOP = { key: 'ip', upstreams: ['a:1'] };
const API = { match: { path: '/api' }, upstreams: ['b:1'] };

test('a pool inherits each setting that it does not give, from a variable too', (t) => {
  const config = resolveConfig(
    {
      ...TOP,
      hold: { idle: '5m', store: 'cookie' },
      health: { path: '/up' },
      headers: { request: { set: { 'X-A': '1', 'X-B': '2' }, remove: ['X-C'] } },
      pools: {
        api: {
          ...API,
          health: { fall: 9 },
          headers: { request: { set: { 'x-c': '3' }, remove: 'x-b' } },
        },
        off: { ...API, match: { path: '/off' }, hold: null, timeouts: { response: '1s' } },
        own: { ...API, match: { path: '/own' }, hold: { store: 'redis://r' } },
      },
    },
    { env: { RINGWAY_HOLD_SECRET: 's'.repeat(32), RINGWAY_TIMEOUTS_CONNECT: '7s' } },
  );
  const { api, off, own } = Object.fromEntries(poolsOf(config));
  t.like(api, { health: { path: '/up', fall: 9 }, hold: { idle: 300_000, cookie: 'ringway-api' } });
  t.deepEqual(api.headers.request, { set: { 'X-A': '1', 'x-c': '3' }, remove: ['x-b'] });
  t.like(off, { hold: null, timeouts: { response: 1000, connect: 7000, keepAlive: 75_000 } });
  t.like(own.hold, { idle: 300_000, secret: null, prefix: 'ringway:pool:own:' });
  t.false(printConfig(config).includes('sss'));
});

test('a printed config with pools reads back as the same', (t) => {
  const printed = printConfig(resolveConfig({ hold: {}, pools: { api: { ...API, key: 'host' } } }));
  t.is(printConfig(resolveConfig(JSON.parse(printed))), printed);
});

test('mistakes in pools are told with their place', (t) => {
  const redis = { store: 'redis://r', prefix: 'p:' };
  for (const [settings, message] of [
    [
      { pools: { api: API, b: { ...API, match: { path: ['/x', '/%61pi/'] } } } },
      /pools\.b\.match: takes \/api on any host, as the pool api does/,
    ],
    [
      { pools: { api: { upstreams: ['b:1'] } } },
      /pools\.api\.match: takes any host and path, as the top level's/,
    ],
    [{ pools: { api: { match: API.match } } }, /pools\.api\.upstreams: is needed/],
    [
      { key: null, upstreams: null, pools: { api: API } },
      /^config: pools\.api\.key: is needed[^\n]*$/,
    ],
    [{ key: null, pools: { api: { ...API, key: 'ip' } } }, /^config: key: is needed[^\n]*$/],
    [{ pools: { default: API } }, /pools\.default: is the name of the top level's pool/],
    [{ pools: { '../up': API } }, /is no pool's name/],
    [{ pools: [API] }, /pools: found a list; allowed: a map/],
    [{ pools: { api: { ...API, listen: 1 } } }, /pools\.api\.listen: /],
    [
      { pools: { api: { ...API, upstreams: ['b:1', 'b:1'] } } },
      /pools\.api\.upstreams\[1\]: .*duplicate/,
    ],
    [{ pools: { api: { ...API, match: { path: '/api/*' } } } }, /Leave out the \*/],
    [
      { pools: { api: { ...API, match: { host: 'a.example:80' } } } },
      /Leave out the scheme, the port/,
    ],
    [
      { pools: { api: { ...API, match: { host: 'a' }, stripPrefix: true } } },
      /no effect without match\.path/,
    ],
    [
      { hold: redis, pools: { api: { ...API, hold: redis } } },
      /pools\.api\.hold\.prefix: .*overwrite/,
    ],
  ])
    t.throws(() => resolveConfig({ ...TOP, ...settings }), { name: 'ConfigError', message });
});
