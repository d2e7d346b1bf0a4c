import { randomUUID } from 'node:crypto';
import test from 'ava';
import { KeyAdviser } from '../../dist/runtime/key-adviser.js';
import { noSigns } from '../../dist/routing/signs.js';
import { request } from '../support/client.js';
import { proxyProcess } from '../support/processes.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { mapConcurrently, until } from '../support/wait.js';

const BROWSER = {
  'user-agent': 'Mozilla/5.0',
  accept: 'text/html',
  'sec-fetch-user': '?1',
  'x-forwarded-for': '192.0.2.1',
  cookie: '_ga=GA1.2; csrftoken=abc; ajs_user_id=null; theme=dark',
};
const SILENT = { log: { level: 'silent' } };

const loginApps = (t) =>
  apps(t, 3, ({ url }, response) => {
    if (url === '/login') response.setHeader('set-cookie', `sid=SECRET${randomUUID()}`);
    response.end();
  });

/** Those that come of traffic, and not of the file alone. */
const warningsOf = async (proxy) =>
  (await proxy.status()).warnings.filter(({ type }) => type !== 'caution');

/** Sends traffic until the status has a warning, which has to be within 30 seconds. */
const provoke = (proxy, visit) =>
  until(async () => {
    await mapConcurrently(Array(8), () => request(proxy, visit()));
    await new Promise((resolve) => setTimeout(resolve, 50));
    return (await warningsOf(proxy))[0];
  }, 30_000);

const MISTAKES = {
  'key-missing': {
    wrong: { key: { cookie: 'conect.sid' } },
    right: { key: { cookie: 'connect.sid' } },
    visit: () => ({
      headers: {
        ...BROWSER,
        cookie: `${BROWSER.cookie}; connect.sid=SECRET${randomUUID()}; SECRETsession`,
        authorization: 'Bearer SECRET',
      },
    }),
    says: /^100(\.0)?% .* no key in cookie.conect\.sid.* carry the cookie connect\.sid, the header authorization\. /,
  },
  'key-unheld': {
    wrong: { key: { cookie: 'sid' } },
    right: { key: { cookie: 'sid' }, hold: {} },
    visit: () => ({ path: '/login' }),
    says: /sets the key's cookie, but hold is off/,
  },
  'key-hot': {
    wrong: {},
    right: { maxLoad: 1.25 },
    visit: () => ({ key: 'SECRET' }),
    says: /one key from header.x-key has 100(\.0)?% .* set maxLoad/,
  },
};

for (const [type, { wrong, right, visit, says }] of Object.entries(MISTAKES)) {
  test(`${type} is told once in the log and the status, with no value, from workers`, async (t) => {
    const settings = { ...wrong, workers: 2, admin: { listen: 0 } };
    const proxy = await proxyProcess(t, await loginApps(t), settings);
    const warning = await provoke(proxy, visit);
    t.is(warning.type, type);
    t.regex(warning.message, says);
    t.like(await proxy.logged(type), { level: 'warn' });
    const status = await proxy.status();
    t.is(status.events.filter((event) => event.type === type).length, 1);
    t.notRegex(proxy.stdout + JSON.stringify(status), /SECRET/i);
  });

  test(`${type} clears when the config is put right`, async (t) => {
    const upstreams = await loginApps(t);
    const proxy = await proxyFor(t, upstreams, wrong);
    t.is((await provoke(proxy, visit)).type, type);
    await proxy.reload(settingsFor(upstreams, { ...SILENT, ...right }));
    t.deepEqual(await warningsOf(proxy), []);
  });
}

test('one ip behind a load balancer points to trustedProxies, which clears it', async (t) => {
  const upstreams = await loginApps(t);
  const proxy = await proxyFor(t, upstreams, { key: 'ip' });
  const { type, message } = await provoke(proxy, () => ({ headers: BROWSER }));
  t.is(type, 'key-hot');
  t.regex(message, /trustedProxies/);
  t.notRegex(message, /127\.0/);
  await proxy.reload(
    settingsFor(upstreams, { ...SILENT, key: 'ip', trustedProxies: ['127.0.0.1'] }),
  );
  t.deepEqual(await warningsOf(proxy), []);
});

test('healthy sites stay quiet, however many of their visitors are anonymous', async (t) => {
  const upstreams = await loginApps(t);
  const anonymous = () => ({ headers: BROWSER });
  const member = () => ({ headers: { ...BROWSER, cookie: `sid=${randomUUID()}` } });
  const sites = [
    [{ key: { cookie: '__Host-session' } }, anonymous],
    [{ key: { header: 'X-Forwarded-User' } }, anonymous],
    [{ key: { cookie: 'sid' }, hold: {} }, (turn) => (turn % 40 ? anonymous() : member())],
    [{ key: { cookie: 'sid' }, hold: {} }, () => ({ path: '/login' })],
    [{ maxLoad: 1.25 }, () => ({ key: 'popular' })],
  ];
  const proxies = await Promise.all(sites.map(([settings]) => proxyFor(t, upstreams, settings)));
  await mapConcurrently(Array(120), (_, turn) =>
    Promise.all(proxies.map((proxy, index) => request(proxy, sites[index][1](turn)))),
  );
  // By the time that a younger proxy has been judged, so have these.
  const { wrong, visit } = MISTAKES['key-unheld'];
  await provoke(await proxyFor(t, upstreams, wrong), visit);
  for (const proxy of proxies) t.deepEqual(await warningsOf(proxy), []);
});

test('a warning ends two minutes after its last sign, and is told again if it returns', (t) => {
  let now = 1;
  const told = [];
  const adviser = new KeyAdviser({ record: ({ type }) => told.push(type) }, () => now);
  const snapshot = { config: { key: [], hold: null, maxLoad: null }, upstreams: [{}, {}] };
  const hear = () => adviser.hear({ ...noSigns(), cookiesSet: 9, cookiesAstray: 6 }, snapshot);
  hear();
  now += 119_000;
  hear();
  t.deepEqual(told, ['key-unheld']);
  now += 119_000;
  t.is(adviser.warnings.length, 1);
  now += 2000;
  t.deepEqual(adviser.warnings, []);
  hear();
  t.is(told.length, 2);
});
