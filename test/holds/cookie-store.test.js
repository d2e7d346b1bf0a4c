import test from 'ava';
import { CookieJar, CookieStore } from '../../dist/holds/cookie-store.js';
import { Seal } from '../../dist/holds/hold-cookie.js';
import { digestOf } from '../../dist/holds/store.js';
import { callAdmin, keys, request, setMode, tally } from '../support/client.js';
import { save, scratchFile } from '../support/files.js';
import { proxyProcess, ringway } from '../support/processes.js';
import { becomes, proxyFor, QUICK_PROBES, settingsFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { mapConcurrently, until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { storeContract } from './contract.js';

const [SECRET, NEXT] = ['s'.repeat(32), 'n'.repeat(32)];
const HOLD = { store: 'cookie', secret: SECRET };
const SETTINGS = { key: 'cookie:sid', hold: HOLD, admin: { listen: 0 }, log: { level: 'silent' } };

/** The store, together with a browser for each key. Counting their cookies is the test's own doing. */
storeContract(
  'cookies',
  (_, policy) => {
    const upstreams = ['é 1', 'a', 'b', 'c', 'd'].map((name, port) => ({
      name,
      address: { host: 'h', port },
    }));
    const store = new CookieStore(
      { config: { hold: policy }, upstreams },
      new Seal([SECRET]),
      () => {},
    );
    const cookies = new Map();
    const jarOf = (digest) => new CookieJar(() => store, cookies.get(digest) ?? []);
    return {
      claim: async (claims) =>
        claims.map((claim) => {
          const jar = jarOf(claim.digest);
          const hold = jar.decide(claim);
          const value = jar.renewal(Date.now() - (claim.quiet ?? 0) * 1.125);
          if (value) cookies.set(claim.digest, [value]);
          return hold;
        }),
      counts: async () =>
        Object.entries(
          tally([...cookies.keys()].flatMap((digest) => jarOf(digest).use(digest) ?? [])),
        ),
    };
  },
  { central: false },
);

/** Logs a user in at /login, and says what cookies it was sent. */
function site({ url, headers }, response) {
  if (url.startsWith('/login/')) response.setHeader('set-cookie', `sid=${url.slice(7)}`);
  response.setHeader('cache-control', 'public, max-age=60').end(headers.cookie ?? '');
}

function browser(user) {
  const cookies = new Map();
  const header = () => [...cookies].map((pair) => pair.join('=')).join('; ');
  const visit = async (proxy, path = '/') => {
    const answer = await request(proxy, { path, headers: { cookie: header() }, agent: false });
    answer.set = answer.headers['set-cookie']?.find((field) => field.startsWith('ringway='));
    for (const field of answer.headers['set-cookie'] ?? [])
      cookies.set(...field.split(';')[0].split('='));
    return answer;
  };
  return { cookies, header, visit, login: (proxy) => visit(proxy, `/login/${user}`) };
}

const where = (users, proxy) =>
  mapConcurrently(users, async (user) => (await user.visit(proxy)).app);

test.serial(
  'replicas that share only a secret keep every session, through all that a pool does',
  async (t) => {
    const upstreams = await apps(t, 4, site);
    const settings = { ...SETTINGS, log: {}, workers: 2, watch: false, health: QUICK_PROBES };
    const first = await proxyFor(t, upstreams.slice(0, 3), SETTINGS);
    const second = await proxyProcess(t, upstreams, settings);
    const reload = (list) =>
      callAdmin(second, 'POST', '/api/reload', void save(second.file, settingsFor(list, settings)));
    const users = keys(30).map(browser);
    const homes = await mapConcurrently(users, async (user) => (await user.login(first)).app);
    t.deepEqual(await where(users, second), homes);

    await setMode(second, 'app-1', 'draining');
    t.deepEqual(await where(users, second), homes, 'draining');
    await reload(upstreams.slice(1));
    t.false((await where(users, second)).includes('app-1'));
    await reload(upstreams);
    t.deepEqual(await where(users, second), homes, 'left out, and put back');
    const renamed = await proxyFor(
      t,
      upstreams.map(({ url }, i) => ({ name: `web-${i}`, url })),
      SETTINGS,
    );
    t.deepEqual(
      [await where(users, renamed), await where(users, first)],
      [homes, homes],
      'renamed',
    );

    upstreams[1].stop();
    const after = await where(users, second);
    await upstreams[1].restart();
    await becomes(second, 'app-2', 'up');
    t.deepEqual(
      after.map((name, i) => name !== homes[i]),
      homes.map((name) => name === 'app-2'),
    );
    t.deepEqual(await where(users, second), after, 'its keys do not flip back');
    t.like(await second.status(), {
      holds: { store: 'cookie' },
      sessions: { moved: { refused: tally(homes)['app-2'] } },
    });
  },
);

test('the cookie is set only when it has to be, tells nothing, and stops at the proxy', async (t) => {
  const upstreams = await socketApps(t, 2, site);
  const proxy = await proxyFor(t, upstreams, SETTINGS);
  const ann = browser('ann');
  t.is((await ann.visit(proxy)).set, undefined, 'a stranger has no key');
  const login = await ann.login(proxy);
  t.regex(login.set, /^ringway=1[\w-]{75}; Path=\/; HttpOnly; SameSite=Lax$/);
  t.is(login.headers['cache-control'], 'private, max-age=60');
  t.notRegex(
    Buffer.from(ann.cookies.get('ringway').slice(1), 'base64url').toString('latin1'),
    /app-|127\.0/,
  );

  ann.cookies.set('theme', 'dark');
  t.like(await ann.visit(proxy), {
    set: undefined,
    body: 'sid=ann; theme=dark',
    headers: { 'cache-control': 'public, max-age=60' },
  });
  t.is((await openSocket(t, proxy, { headers: { cookie: ann.header() } })).app, login.app);
});

test("a forged, foreign or outdated cookie is replaced, and an older secret's is honoured", async (t) => {
  const upstreams = await apps(t, 2, site);
  const start = (list, secret) => proxyFor(t, list, { ...SETTINGS, hold: { ...HOLD, secret } });
  const only = await start([upstreams[0]], SECRET);
  const draining = [{ ...upstreams[0].entry, mode: 'draining' }, upstreams[1]];
  const [ann, bob] = [browser('ann'), browser('bob')];
  await Promise.all([ann.login(only), bob.login(only)]);
  const genuine = ann.cookies.get('ringway');
  const flipped = genuine.slice(0, 30) + (genuine[30] === 'A' ? 'B' : 'A') + genuine.slice(31);

  const rotated = await start(draining, [NEXT, SECRET]);
  for (const value of [flipped, bob.cookies.get('ringway'), 'x', genuine.slice(0, -1)]) {
    ann.cookies.set('ringway', value);
    const { app, set, body } = await ann.visit(rotated);
    t.deepEqual([app, Boolean(set), body], ['app-2', true, 'sid=ann']);
  }
  ann.cookies.set('ringway', genuine);
  t.is((await ann.visit(rotated)).app, 'app-1');
  const finished = await start(draining, NEXT);
  t.deepEqual(await where([ann, bob], finished), ['app-1', 'app-2']);
});

test.serial('use slides the cookie, and a drain ends once it has been idle', async (t) => {
  const upstreams = await apps(t, 2, site);
  const proxy = await proxyProcess(t, upstreams, {
    ...SETTINGS,
    log: {},
    hold: { ...HOLD, idle: '2s' },
  });
  const ann = browser('ann');
  const { app: home } = await ann.login(proxy);
  await setMode(proxy, home, 'draining');
  for (let renewals = 0; renewals < 10; renewals++)
    t.is((await until(() => ann.visit(proxy).then((answer) => answer.set && answer))).app, home);
  const drain = await ringway(t, ['drain', home, '--wait', '--admin', proxy.adminUrl]);
  t.regex(drain.stdout, /should take about[^]*is drained/);
  t.not((await ann.visit(proxy)).app, home);
});

// Browsers keep these. Add to this, and never change it.
test('a cookie of version 1 opens', (t) => {
  t.deepEqual(
    new Seal([SECRET]).open(
      digestOf('alice'),
      '1KB82gHfRSZE4yeZGc7xDJXkV4Wo1k0iM5g7KjA3rgMuHNNOZptlJhNYQ7mFcfiVEuFAt55O29II',
    ),
    {
      since: 1_700_000_000_000,
      seen: 1_700_000_001_000,
      nameId: '0123456789abcdef',
      addressId: 'fedcba9876543210',
      outdated: false,
    },
  );
});

test('check warns of clients that may keep no cookies, and never shows a secret', async (t) => {
  const check = (settings) =>
    ringway(t, ['check', '-c', scratchFile(t, { upstreams: ['a:1'], ...settings })]);
  const header = await check({ key: 'header:x-user', hold: HOLD });
  t.is(header.code, 0);
  t.regex(header.stderr, /^Warning: .*hold\.store: .*header:x-user may keep no cookies/);
  t.is((await check({ key: 'cookie:sid', hold: HOLD })).stderr, '');
  t.regex(
    (await check({ key: 'cookie:sid', hold: { store: 'cookie' } })).stderr,
    /hold\.secret: is needed/,
  );
  const short = await check({ key: 'cookie:sid', hold: { ...HOLD, secret: [SECRET, 'hunter2'] } });
  t.regex(short.stderr, /hold\.secret: found a value that is not shown.*; allowed: a secret of 32/);
});
