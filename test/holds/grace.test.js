import test from 'ava';
import { callAdmin, keys, request, servers, setMode, tally } from '../support/client.js';
import { save } from '../support/files.js';
import { proxyProcess } from '../support/processes.js';
import { becomes, proxyFor, settingsFor, stateOf } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { mapConcurrently, until } from '../support/wait.js';

const USERS = keys(45);
const FRESH = { agent: false };

/** Three apps whose /healthz the test sets, with sessions that the hash alone would not find. */
async function site(t, { hold, ...more } = {}) {
  const probes = {};
  const waiting = [];
  const upstreams = await apps(t, 3, ({ url }, response) => {
    const status = url === '/healthz' ? (probes[response.getHeader('x-app')] ?? 200) : 200;
    if (url === '/slow') waiting.push(response);
    else if (status !== 'hang') response.writeHead(status).end();
  });
  const settings = {
    watch: false,
    hold: { grace: '1h', ...hold },
    admin: { listen: 0 },
    ...more,
    health: { path: '/healthz', interval: '20ms', timeout: '20s', ...more.health },
  };
  const proxy = await proxyProcess(t, upstreams, {
    ...settings,
    hash: { algorithm: 'rendezvous' },
  });
  const reload = async (list, changes) => {
    save(proxy.file, settingsFor(list, { ...settings, ...changes }));
    return (await callAdmin(proxy, 'POST', '/api/reload')).json();
  };
  const homes = await servers(proxy, USERS, FRESH);
  await reload(upstreams);
  const moved = async () => (await proxy.status()).sessions.moved;
  return {
    upstreams,
    proxy,
    probes,
    waiting,
    reload,
    homes,
    moved,
    now: () => servers(proxy, USERS, FRESH),
  };
}

const NONE = { refused: 0, down: 0, removed: 0, disabled: 0 };

for (const workers of [1, 2]) {
  test.serial(`with ${workers} workers, no session moves while its server is up`, async (t) => {
    const { upstreams, proxy, probes, reload, homes, moved, now } = await site(t, { workers });
    for (const { name } of upstreams) probes[name] = 503;
    for (const { name } of upstreams) await becomes(proxy, name, 'down');
    for (const { name } of upstreams) {
      t.deepEqual(await now(), homes, `before ${name} recovers`);
      probes[name] = 200;
      await becomes(proxy, name, 'up');
    }

    const { sessions } = await reload(upstreams.slice(1));
    t.deepEqual(sessions, { held: USERS.length, affected: tally(homes)['app-1'] });
    t.false((await now()).some((name) => name === 'app-1' || Number.isInteger(name)));
    await reload(upstreams);
    t.deepEqual(await now(), homes, 'left out, and put back');

    const named = (prefix) =>
      upstreams.map(({ url }, index) => ({ name: `${prefix}-${index}`, url }));
    t.is((await reload(named('web'))).sessions.affected, 0);
    await reload(named('node'));
    t.is((await stateOf(proxy, 'node-0')).counts.holds, tally(homes)['app-1']);
    // An old name that is given to another server must not take its holds along.
    await reload([...named('node'), { name: 'app-1', url: upstreams[2].url }]);
    t.deepEqual(await now(), homes, 'renamed');
    t.deepEqual(await moved(), NONE);
  });

  test.serial(`with ${workers} workers, a dead server is left at once, and for good`, async (t) => {
    const { upstreams, proxy, homes, moved, now } = await site(t, {
      workers,
      retry: { attempts: 0 },
    });
    upstreams[0].stop();
    await becomes(proxy, 'app-1', 'down');
    const [after] = await Promise.all([now(), now(), now()]);
    t.deepEqual(
      after.map((name, i) => name !== homes[i]),
      homes.map((name) => name === 'app-1'),
    );
    t.false(after.some(Number.isInteger));
    await upstreams[0].restart();
    await becomes(proxy, 'app-1', 'up');
    t.deepEqual(await now(), after);
    t.deepEqual(await moved(), { ...NONE, refused: tally(homes)['app-1'] });
  });
}

test.serial(
  'in its grace an upstream takes no new key, and once that is over its holds move',
  async (t) => {
    const { upstreams, proxy, probes, reload, homes, moved, now } = await site(t);
    probes['app-1'] = 503;
    await becomes(proxy, 'app-1', 'down');
    t.false((await servers(proxy, keys(30, 'new'))).includes('app-1'));
    t.deepEqual(await now(), homes);

    await reload([upstreams[0], upstreams[2]], { hold: { grace: '200ms' } });
    await until(async () => (await moved(await now())).removed === tally(homes)['app-2']);
    const after = await now();
    probes['app-1'] = 200;
    await reload(upstreams);
    await becomes(proxy, 'app-1', 'up');
    t.deepEqual([tally(after), await now()], [{ 'app-3': USERS.length }, after]);
    t.is((await moved()).down, tally(homes)['app-1']);
    t.regex(
      (await callAdmin(proxy, 'GET', '/metrics')).body,
      /^ringway_sessions_moved_total\{cause="down"\} [1-9]/m,
    );
  },
);

test.serial('a request that waits in the grace is not abandoned for a probe', async (t) => {
  const { proxy, probes, waiting, homes } = await site(t, { health: { timeout: '1s', fall: 1 } });
  const answer = request(proxy, { key: USERS[0], path: '/slow' });
  await until(() => waiting.length === 1);
  probes[homes[0]] = 'hang';
  await becomes(proxy, homes[0], 'down');
  t.is((await request(proxy, { key: USERS[0] })).app, homes[0]);
  for (const response of waiting) response.end();
  t.deepEqual([(await answer).app, waiting.length], [homes[0], 1]);
});

test.serial('a drain follows a rename, and disabling moves holds at once', async (t) => {
  const { upstreams, proxy, reload, homes, moved, now } = await site(t);
  t.is((await setMode(proxy, 'app-1', 'draining')).json().sessions, tally(homes)['app-1']);
  await reload([{ name: 'web', url: upstreams[0].url }, ...upstreams.slice(1)]);
  t.like(await stateOf(proxy, 'web'), { mode: 'draining' });
  await setMode(proxy, 'web', 'disabled');
  t.false((await now()).includes('app-1'));
  t.deepEqual(await moved(), { ...NONE, disabled: tally(homes)['app-1'] });
});

test('a flood of made-up keys pushes out no login, and is told of', async (t) => {
  const upstreams = await apps(t, 3, ({ url }, response) => {
    if (url !== '/') response.setHeader('set-cookie', `sid=${url.slice(1)}`);
    response.end();
  });
  const proxy = await proxyFor(t, upstreams, { key: 'cookie:sid', hold: { maxKeys: 100 } });
  const visit = async (key) => (await request(proxy, { headers: { cookie: `sid=${key}` } })).app;
  const login = async (key) => (await request(proxy, { path: `/${key}` })).app;
  const homes = await mapConcurrently(keys(50), login);
  await mapConcurrently(keys(300, 'once'), visit);
  await mapConcurrently(keys(300, 'twice'), (key) => visit(key).then(() => visit(key)), 1);
  homes.push(...(await mapConcurrently(keys(20, 'late'), login)));
  t.deepEqual(await mapConcurrently([...keys(50), ...keys(20, 'late')], visit), homes);

  await until(async () =>
    (await proxy.status()).warnings.some(({ type }) => type === 'holds-full'),
  );
  const { sessions, events } = await proxy.status();
  t.true(sessions.evicted > 250 && sessions.unheld > 0);
  t.is(events.filter(({ type }) => type === 'holds-full').length, 1);
});
