// What Sentinel and Cluster both promise. `start(t, options)` gives a group of servers.
import { randomUUID } from 'node:crypto';
import { readdirSync, readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { RedisStore } from '../../dist/holds/redis-store.js';
import { digestOf } from '../../dist/holds/store.js';
import { fleet } from '../holds/scenarios.js';
import { keys, request, setMode } from '../support/client.js';
import { proxyProcess } from '../support/processes.js';
import { NO_PROBES, proxyFor, stateOf } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { mapConcurrently, until } from '../support/wait.js';

/** Longer than any failover here, so that logins wait for it. */
export const PATIENT = '60s';
const KEY = { cookie: 'sid' };

export async function openStore(t, settings, onProblem = (problem) => t.fail(problem)) {
  const policy = { idle: 3_600_000, max: null, maxKeys: 100_000 };
  const store = new RedisStore({ ...policy, timeout: 60_000, prefix: '', ...settings }, onProblem);
  t.teardown(() => store.close());
  await store.start();
  return store;
}

export const claim = async (store, key, upstream) =>
  (await store.claim([{ digest: digestOf(key), upstream }]))[0].upstream;

export const problemOf = async (proxy) => (await proxy.status()).holds.problem;

/** Two proxies, with users who go on logging in at one and coming back to both. */
export async function busySite(t, hold, anyNode = hold.store) {
  const upstreams = await apps(t, 3, ({ url }, response) => {
    if (url === '/login') response.setHeader('set-cookie', `sid=${randomUUID()}`);
    response.end();
  });
  const settings = { hold, key: KEY, health: NO_PROBES };
  const { proxies, each } = await fleet(t, upstreams, { count: 2, settings });
  await each((proxy) => until(async () => (await problemOf(proxy)) === undefined));
  const [users, failures, strays] = [[], [], new Set()];
  const ask = async (proxy, options) => {
    const answer = await request(proxy, options).catch(({ code }) => ({ status: code }));
    if (answer.status !== 200) failures.push(answer.status);
    return answer;
  };
  const visit = async (proxy, user) => {
    const { app } = await ask(proxy, { headers: { cookie: user.cookie } });
    if (app !== user.app) strays.add(user);
    return app === user.app;
  };
  let turn = 0;
  const logIn = async () => {
    const [here, there] = turn++ % 2 ? proxies : proxies.toReversed();
    const { app, headers } = await ask(here, { path: '/login' });
    const user = { app, cookie: headers?.['set-cookie']?.[0], here, there };
    users.push(user);
    await visit(there, user);
    return user;
  };
  const logInMany = (count) => mapConcurrently(keys(count), logIn);
  const early = await logInMany(60);

  let [running, visits] = [true, 0];
  const lane = async (step) => {
    // The pause leaves Redis and the proxies their share of a small machine.
    for (let i = 0; running && i < 10_000; i++, await sleep(10)) await step(i);
  };
  const lanes = Promise.all(
    proxies.flatMap((proxy) => [
      lane((i) => visit(proxy, early[i % early.length]).then(() => visits++)),
      lane(logIn),
    ]),
  );
  const stop = () => ((running = false), lanes);
  t.teardown(stop);
  const goOn = async () => {
    const [logins, seen] = [users.length, visits];
    await until(() => users.length > logins + 30 && visits > seen + 30);
  };
  await goOn();

  return {
    each,
    early,
    logInMany,
    visit,
    /** Users of whom a request has reached an upstream that does not have their session. */
    strayed: (among = users) =>
      among.filter((user) => strays.has(user)).map(({ cookie }) => cookie),
    outages: () =>
      proxies.flatMap((run) => run.logs()).filter(({ event }) => event === 'store-lost'),
    /** No request has failed, and each session is known to both proxies and to Redis. */
    async finish() {
      await goOn();
      await stop();
      const store = await openStore(t, { store: anyNode, prefix: hold.prefix ?? 'ringway:' });
      await mapConcurrently(users, async (user) => {
        await until(async () => (await store.find(digestOf(user.cookie.slice(4)))) === user.app);
        for (const proxy of proxies) await until(() => visit(proxy, user));
      });
      t.deepEqual(failures, []);
    },
  };
}

const promoted = ({ replica }) => replica.says(/role:master/, 'INFO', 'replication');

function socketsOf({ child }) {
  const folder = `/proc/${child.pid}/fd`;
  return readdirSync(folder).filter((name) => {
    try {
      return readlinkSync(`${folder}/${name}`).startsWith('socket:');
    } catch {
      return false; // It has just been closed.
    }
  }).length;
}

export function failoverSuite(kind, start) {
  const check = (title, body) => test.serial(`${kind}: ${title}`, body);

  check('a planned failover under load sends no request astray', async (t) => {
    const group = await start(t, { replicated: true });
    const site = await busySite(t, { store: group.store, timeout: PATIENT }, group.anyNode);
    await group.failOver();
    await promoted(group);
    await group.replica.says(/cmdstat_evalsha:calls=\d{3}/, 'INFO', 'commandstats');
    await site.finish();
    t.deepEqual([site.strayed(), site.outages()], [[], []]);
  });

  for (const [fault, verb] of [
    ['killed', 'kill'],
    ['frozen', 'freeze'],
  ]) {
    check(`within hold.timeout, logins wait for a ${fault} master's successor`, async (t) => {
      const group = await start(t, { replicated: true });
      const site = await busySite(t, { store: group.store, timeout: PATIENT }, group.anyNode);
      await group.master[verb]();
      const during = site.logInMany(30);
      await group.detectFailures();
      await promoted(group);
      const users = [...site.early, ...(await during)];
      await site.finish();
      t.deepEqual([site.strayed(users), site.outages()], [[], []]);
    });
  }

  check('past hold.timeout, logins are local until a killed master is replaced', async (t) => {
    const group = await start(t, { replicated: true });
    const site = await busySite(t, { store: group.store, timeout: '2s' }, group.anyNode);
    await group.master.kill();
    await site.each((proxy) => until(() => problemOf(proxy)));
    for (const user of await site.logInMany(30)) t.true(await site.visit(user.here, user));
    await group.detectFailures();
    await site.each((proxy) => proxy.logged('store-recovered'));
    await site.finish();
    t.deepEqual(site.strayed(site.early), []);
  });

  check('a mode reaches the other replica, and one that starts later', async (t) => {
    const hold = { store: (await start(t)).store, timeout: PATIENT };
    const upstreams = await apps(t, 2);
    const join = () => proxyFor(t, upstreams, { hold, admin: { listen: 0 } });
    const [first, second] = [await join(), await join()];
    t.is((await setMode(first, 'app-1', 'draining')).status, 200);
    for (const proxy of [second, await join()]) {
      await until(async () => (await stateOf(proxy, 'app-1')).mode === 'draining');
      for (const key of keys(10)) t.is((await request(proxy, { key })).app, 'app-2');
    }
  });

  check('reconnecting leaks nothing, and silent servers do not delay an exit', async (t) => {
    const { store, nodes } = await start(t);
    const upstreams = await apps(t, 1);
    const run = (hold) => proxyProcess(t, upstreams, { hold, admin: { listen: 0 } });
    const proxy = await run({ store, timeout: PATIENT });
    const sockets = socketsOf(proxy);
    for (const [index, key] of keys(25).entries()) {
      for (const node of nodes)
        for (const type of ['normal', 'pubsub']) await node.ask('CLIENT', 'KILL', 'TYPE', type);
      t.is((await request(proxy, { key, agent: false })).status, 200);
      await until(async () => (await proxy.status()).holds.keys === index + 1);
    }
    t.is(await problemOf(proxy), undefined);
    // One more is its connection to the upstream.
    await until(() => socketsOf(proxy) <= sockets + 1);
    proxy.child.kill('SIGTERM');
    t.deepEqual([await proxy.exit, proxy.stderr], [0, '']);

    const hasty = await run({ store });
    await until(async () => (await problemOf(hasty)) === undefined);
    for (const node of nodes) node.freeze();
    await hasty.logged('store-lost');
    hasty.child.kill('SIGTERM');
    await until(() => 'code' in hasty, 15_000);
    t.deepEqual([hasty.code, hasty.stderr], [0, '']);
  });

  check('a store that is closed while its servers are silent leaves no socket open', async (t) => {
    const { store, nodes } = await start(t);
    const self = { child: process };
    for (const node of nodes) node.freeze();
    const sockets = socketsOf(self);
    const silent = await openStore(t, { store, timeout: 200 }, () => {});
    t.regex(silent.problem, /no answer in/);
    await until(() => socketsOf(self) > sockets);
    silent.close();
    await until(() => socketsOf(self) <= sockets);
  });
}
