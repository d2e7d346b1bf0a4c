import express from 'express';
import session from 'express-session';
import { createPlacement } from '../../dist/index.js';
import { callAdmin, keys, request, servers, setMode, steadyLoad } from '../support/client.js';
import { save } from '../support/files.js';
import { proxyProcess } from '../support/processes.js';
import { becomes, QUICK_PROBES, settingsFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { mapConcurrently, until } from '../support/wait.js';

// A new connection each time, so that requests go round the workers.
const FRESH = { agent: false };

/** Proxies that share holds. `shape` is how many, and the settings that make them share. */
export async function fleet(t, upstreams, { count, settings }, more) {
  const all = { watch: false, admin: { listen: 0 }, health: QUICK_PROBES, ...settings, ...more };
  all.hold = { ...settings.hold, ...more?.hold };
  const proxies = await Promise.all(keys(count).map(() => proxyProcess(t, upstreams, all)));
  const each = (step) => Promise.all(proxies.map(step));
  let turn = 0;
  return {
    proxies,
    each,
    next: () => proxies[turn++ % count],
    /** Who serves each key, once every proxy and worker has said the same. */
    async agreed(users) {
      const first = await servers(proxies[0], users, FRESH);
      const second = await servers(proxies.at(-1), users.toReversed(), FRESH);
      t.deepEqual(second.toReversed(), first);
      return first;
    },
    reload: (upstreams) =>
      each(async (proxy) => {
        save(proxy.file, settingsFor(upstreams, all));
        t.is((await callAdmin(proxy, 'POST', '/api/reload')).status, 200);
      }),
  };
}

async function noLiveKeyMoves(t, shape) {
  const upstreams = await apps(t, 4, (_, response) => response.end());
  const { proxies, each, agreed, reload } = await fleet(t, upstreams.slice(0, 3), shape);
  const users = keys(200);
  const homes = await agreed(users);
  const load = steadyLoad(t, proxies, users, { lanes: 4 });

  await reload(upstreams);
  t.deepEqual(await agreed(users), homes, 'adding an upstream moves no live key');
  t.true((await agreed(keys(60, 'new'))).includes('app-4'));

  await each((proxy) => setMode(proxy, 'app-1', 'draining'));
  t.deepEqual(await agreed(users), homes, 'draining one moves no live key');
  t.false((await agreed(keys(60, 'newer'))).includes('app-1'));
  await each((proxy) => setMode(proxy, 'app-1', 'active'));

  upstreams[1].stop();
  await each((proxy) => becomes(proxy, 'app-2', 'down'));
  const afterFailure = await agreed(users);
  t.deepEqual(
    users.filter((_, i) => afterFailure[i] !== homes[i]),
    users.filter((_, i) => homes[i] === 'app-2'),
  );
  await upstreams[1].restart();
  await each((proxy) => becomes(proxy, 'app-2', 'up'));
  t.deepEqual(await agreed(users), afterFailure, 'its return moves no live key');

  await load.stop();
  t.deepEqual(load.failures, []);
  t.deepEqual(
    users.filter((key, i) => load.servedBy.get(key).size > (homes[i] === 'app-2' ? 2 : 1)),
    [],
  );
}

async function idleKeysGoHome(t, shape) {
  const upstreams = await apps(t, 3);
  const { each, agreed, reload } = await fleet(t, [upstreams[0]], shape, {
    hold: { idle: '500ms' },
  });
  const users = keys(30);
  await agreed(users);
  await reload(upstreams);
  await each((proxy) => until(async () => (await proxy.status()).holds.keys === 0));
  const placement = createPlacement(settingsFor(upstreams));
  t.deepEqual(
    await agreed(users),
    users.map((key) => placement.locate(key)),
  );
}

/** Three servers that each keep express-session's sessions in their own memory. */
export async function sessionApps(t) {
  const upstreams = await apps(t, 3);
  for (const { server } of upstreams) {
    const site = express().use(
      session({ secret: 'test', resave: false, saveUninitialized: false }),
    );
    site.post('/login/:user', (req, res) =>
      req.session.regenerate(() => res.send((req.session.user = req.params.user))),
    );
    site.get('/me', (req, res) => res.send(req.session.user ?? 'stranger'));
    server.removeAllListeners('request').on('request', site);
  }
  return upstreams;
}

/** Logs users in and asks who they are, each request through `next()`. Gives those forgotten. */
export async function forgottenLogins(next) {
  const forgotten = await mapConcurrently(keys(40), async (user) => {
    const login = await request(next(), { method: 'POST', path: `/login/${user}`, ...FRESH });
    const headers = { cookie: login.headers['set-cookie'][0].split(';')[0] };
    const answers = await Promise.all(
      [1, 2, 3].map(() => request(next(), { path: '/me', headers, ...FRESH })),
    );
    return answers.every(({ body }) => body === user) ? [] : user;
  });
  return forgotten.flat();
}

async function loginsSurvive(t, shape) {
  const { next } = await fleet(t, await sessionApps(t), shape, { key: { cookie: 'connect.sid' } });
  t.deepEqual(await forgottenLogins(next), []);
}

/** Each process sees another load, so on its own each would send the key somewhere else. */
async function firstRequestsAgree(t, shape) {
  const waiting = [];
  const upstreams = await apps(t, 3, (_, response) => waiting.push(response));
  const { next } = await fleet(t, upstreams, shape, { maxLoad: 1 });
  const users = keys(12).flatMap((key) => Array(9).fill(key));
  const answers = Promise.all(users.map((key) => request(next(), { key, ...FRESH })));
  await until(() => waiting.length === users.length);
  for (const response of waiting) response.end();
  t.is(new Set((await answers).map(({ app }, index) => `${users[index]} ${app}`)).size, 12);
}

/** A process that sees no request while the key moves must still not send it back. */
async function movesReachEveryCache(t, shape) {
  const upstreams = await apps(t, 3);
  const { proxies, each, agreed } = await fleet(t, upstreams, shape);
  const [home] = await agreed(['k']);
  await each((proxy) => setMode(proxy, home, 'disabled'));
  const { app: moved } = await request(proxies[0], { key: 'k', ...FRESH });
  await each((proxy) => setMode(proxy, home, 'active'));
  t.not(moved, home);
  t.deepEqual(await agreed(['k', 'k', 'k']), [moved, moved, moved]);
  t.like((await callAdmin(proxies.at(-1), 'GET', '/api/locate?key=k')).json(), {
    owner: home,
    upstream: moved,
    reason: 'held',
  });
}

async function lastUpstreamDrains(t, shape) {
  const { proxies, each, agreed } = await fleet(t, await apps(t, 1), shape);
  await request(proxies[0], { key: 'k' });
  await each((proxy) => setMode(proxy, 'app-1', 'draining'));
  t.deepEqual(await agreed(['k', 'k', 'other']), ['app-1', 'app-1', 503]);
}

export const SCENARIOS = {
  'a held key is served when the hash would give nobody': lastUpstreamDrains,
  'no change moves a live key': noLiveKeyMoves,
  'idle keys go home': idleKeysGoHome,
  "express-session's logins survive": loginsSurvive,
  'simultaneous first requests reach one upstream': firstRequestsAgree,
  'a moved hold is known everywhere': movesReachEveryCache,
};
