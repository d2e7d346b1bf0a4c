import test from 'ava';
import { callAdmin, keys, request, servers, steadyLoad } from '../support/client.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { app, apps } from '../support/servers.js';
import { until } from '../support/wait.js';

const USERS = keys(40);
const API = { path: '/api' };
const QUIET = { log: { level: 'silent' }, admin: { listen: 0 }, hold: { timeout: '10s' } };

/** Both pools call their upstreams a, b and so on, so that any mix-up by name shows. */
const named = (some) => some.map(({ url }, index) => ({ name: 'abcd'[index], url }));
const poolOf = async (proxy, name) =>
  (await proxy.status()).pools.find((pool) => pool.name === name);

async function twoPools(t, more) {
  const all = await apps(t, 6);
  const [web, api] = [all.slice(0, 2), all.slice(2)];
  const settings = (pools) => ({ ...QUIET, ...more, pools });
  const apiPool = (count = 2) => ({ api: { match: API, upstreams: named(api.slice(0, count)) } });
  const proxy = await proxyFor(t, named(web), settings(apiPool()));
  const reload = (pools) => proxy.reload(settingsFor(named(web), settings(pools)));
  return { proxy, web, api, apiPool, reload };
}

for (const workers of [1, 2]) {
  test(`a death, a drain and reloads in one pool never touch another, with ${workers} workers`, async (t) => {
    const { proxy, api, apiPool, reload } = await twoPools(t, { workers });
    const [inWeb, inApi] = [await servers(proxy, USERS), await servers(proxy, USERS, API)];
    t.deepEqual([...new Set(inWeb), ...new Set(inApi)].sort(), [
      'app-1',
      'app-2',
      'app-3',
      'app-4',
    ]);
    const load = steadyLoad(t, [proxy], USERS, { lanes: 2 });

    const grown = await reload(apiPool(4));
    t.like(grown, { pool: 'api', sessions: { held: 40, affected: 0 } });
    t.deepEqual(await servers(proxy, USERS, API), inApi);

    // A pool that is left out by a slip finds its holds again.
    const slip = await reload({});
    t.like(slip.pools, [{ name: 'default' }, { name: 'api', change: 'removed' }]);
    t.regex(slip.rerouted[0], /\/api on any host go to the pool default/);
    t.is((await proxy.status()).pools, undefined);
    t.deepEqual(await servers(proxy, USERS, API), inWeb);
    await reload(apiPool(4));
    t.deepEqual(await servers(proxy, USERS, API), inApi);

    api[0].stop();
    const after = await servers(proxy, USERS, API);
    t.false(after.includes('app-3'));
    await until(async () => (await poolOf(proxy, 'api')).upstreams[0].health === 'down');
    t.is(
      (await callAdmin(proxy, 'PUT', '/api/upstreams/b/mode?pool=api', { mode: 'disabled' }))
        .status,
      200,
    );

    await load.stop();
    t.deepEqual(load.failures, []);
    t.deepEqual(await servers(proxy, USERS), inWeb);
    t.like(await poolOf(proxy, 'default'), {
      upstreams: [{ health: 'up' }, { mode: 'active' }],
      sessions: { moved: { refused: 0, down: 0, removed: 0, disabled: 0 } },
    });
    const { events } = await proxy.status();
    t.like(
      events.findLast(({ type }) => type === 'down'),
      { pool: 'api', upstream: 'a' },
    );
    t.true(events.some(({ message }) => /40 live sessions are in the pool api/.test(message)));
  });
}

test('a reload that swaps two pools sends no request to the wrong upstream meanwhile', async (t) => {
  const [one, two] = await apps(t, 2);
  let release;
  const slow = await app(t, 'slow', (_, response) => (release = () => response.end()));
  const [x, y] = ['/x', '/y'].map((path, index) => ({
    match: { path },
    upstreams: [[one, two][index].entry],
  }));
  const proxy = await proxyFor(t, [], { pools: { a: x, b: y } });
  const probed = {
    ...x,
    health: { path: '/' },
    upstreams: [one.entry, { ...slow.entry, backup: true }],
  };
  const reloaded = proxy.reload(settingsFor([], { log: QUIET.log, pools: { a: y, b: probed } }));
  await until(() => release);
  const both = async () => [
    (await request(proxy, { path: '/x' })).app,
    (await request(proxy, { path: '/y' })).app,
  ];
  t.deepEqual(await both(), ['app-1', 'app-2']);
  release();
  await reloaded;
  t.deepEqual(await both(), ['app-1', 'app-2']);
});

test('the API and the metrics tell pools apart', async (t) => {
  const { proxy, reload, apiPool } = await twoPools(t);
  await reload(apiPool(3));
  const { app: server } = await request(proxy, { key: 'alice', ...API });
  const get = (path) => callAdmin(proxy, 'GET', path);

  t.is((await get('/api/locate?key=alice&pool=api')).json().held, 'abc'[server.at(-1) - 3]);
  t.is((await get('/api/locate?key=alice')).json().held, null);
  t.is((await get('/api/picture?pool=api')).json().owners.length, 3);
  t.regex((await get('/api/picture?pool=nope')).body, /no pool is named .*default, api/);
  t.regex(
    (await get('/api/upstreams/a/preview?mode=draining')).body,
    /several pools.*default, api/,
  );
  t.is(
    (await callAdmin(proxy, 'PUT', '/api/upstreams/c/mode', { mode: 'draining' })).json().pool,
    'api',
  );

  const { body } = await get('/metrics');
  t.regex(body, /^ringway_requests_total\{pool="api",upstream="[abc]",status_class="2xx"\} 1$/m);
  t.regex(body, /^ringway_upstream_up\{pool="default",upstream="a"\} 1$/m);
  t.regex(body, /^ringway_holds_capacity\{pool="api"\} 1000000$/m);
  await reload({});
  t.notRegex((await get('/metrics')).body, /pool=/);
});

test('with the cookie store, a key keeps its place in each pool', async (t) => {
  const hold = { store: 'cookie', secret: 's'.repeat(32) };
  const { proxy, reload, apiPool } = await twoPools(t, { hold });
  const users = [];
  for (const key of USERS) {
    const answers = [await request(proxy, { key, ...API }), await request(proxy, { key })];
    const cookies = answers.map(({ headers }) => headers['set-cookie'][0].split(';')[0]);
    t.deepEqual(
      cookies.map((cookie) => cookie.split('=')[0]),
      ['ringway-api', 'ringway'],
    );
    users.push({ key, app: answers[0].app, headers: { cookie: cookies.join('; ') } });
  }
  await reload(apiPool(4));
  for (const { key, app: home, headers } of users)
    t.is((await request(proxy, { key, headers, ...API })).app, home);
});
