// Replicas on one Redis agree on health, names and modes.
import { connect, createServer } from 'node:net';
import { hostname } from 'node:os';
import { pipeline } from 'node:stream';
import test from 'ava';
import { keys, request, servers, setMode } from '../support/client.js';
import { becomes, proxyFor, stateOf } from '../support/proxy.js';
import { apps, reservePort, serve } from '../support/servers.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import {
  areInRedis,
  BY_COOKIE,
  embedded,
  command,
  logIn,
  loginApps,
  redis,
  replica,
  replicas,
  seesReplicas,
  strays,
  warningsOf,
  whileFrozen,
} from './redis-rig.js';

const PROBING = { health: { interval: '100ms' } };
const LONG_GRACE = { ...BY_COOKIE, ...PROBING, hold: { grace: '1h' } };

const takes = (proxy, name, mode) => until(async () => (await stateOf(proxy, name)).mode === mode);

/** One replica's own way to an upstream, which can be cut. */
async function relay(t, { name, port }) {
  const server = createServer((socket) =>
    pipeline(socket, connect(port, '127.0.0.1'), socket, () => {}),
  );
  const running = await serve(t, server, { host: '127.0.0.1', port: await reservePort() });
  return { ...running, entry: { name, url: running.url } };
}

async function oneCutOff(t, settings, start = replicas) {
  const [server, upstreams] = [await redis(t), await loginApps(t, 3)];
  const way = await relay(t, upstreams[0]);
  const [healthy, cut] = await start(t, server, [upstreams, upstreams.with(0, way)], settings);
  const sessions = await logIn(healthy, 60);
  way.stop();
  await becomes(cut, 'app-1', 'down');
  return { server, way, healthy, cut, sessions };
}

for (const workers of [1, 2]) {
  test.serial(
    `a replica that is cut off from an upstream moves no hold, with workers: ${workers}`,
    async (t) => {
      const { server, way, healthy, cut, sessions } = await oneCutOff(t, {
        ...LONG_GRACE,
        workers,
      });
      t.deepEqual(
        await strays(cut, sessions),
        sessions.filter(({ home }) => home === 'app-1'),
      );
      t.true(areInRedis(server, sessions));
      t.deepEqual(await strays(healthy, sessions), []);
      await way.restart();
      await becomes(cut, 'app-1', 'up');
      t.deepEqual(await strays(cut, sessions), []);
    },
  );
}

test.serial(
  'nor does it while Redis is away, or is back before the other replica is',
  async (t) => {
    const { server, healthy, cut, sessions } = await oneCutOff(t, LONG_GRACE);
    await cut.status();
    await server.run.kill();
    await cut.logged('store-lost');
    await strays(cut, sessions);
    t.is((await cut.status()).replicas.length, 1);
    await whileFrozen(healthy, async () => {
      await server.start();
      await until(() => Object.keys(server.hash('replicas')).length === 1);
      await strays(cut, [sessions.find(({ home }) => home === 'app-1')]);
    });
    await until(() => areInRedis(server, sessions));
    t.deepEqual(await strays(healthy, sessions), []);
  },
);

test.serial('once the grace is over, its view does move holds', async (t) => {
  const { server, cut, sessions } = await oneCutOff(
    t,
    { ...LONG_GRACE, hold: { grace: '300ms' } },
    embedded,
  );
  await until(async () => {
    await strays(cut, sessions);
    return !server.holders(sessions.map(({ key }) => key)).includes('app-1');
  });
  t.deepEqual((await cut.status()).sessions.moved, {
    refused: 20,
    down: 0,
    removed: 0,
    disabled: 0,
  });
});

test.serial(
  'a death that all replicas see moves its holds with no grace, and no others',
  async (t) => {
    const [server, upstreams] = [await redis(t), await apps(t, 3)];
    const [a, b] = await embedded(t, server, [upstreams, upstreams], {
      ...PROBING,
      hold: { grace: '1h' },
    });
    const users = keys(60);
    const homes = await servers(a, users);
    t.true(homes.includes('app-1'));
    upstreams[0].stop();
    await until(() => servers(a, users).then(() => !server.holders(users).includes('app-1')));
    const holders = server.holders(users);
    t.true(homes.every((home, index) => home === 'app-1' || home === holders[index]));

    await upstreams[0].restart();
    await Promise.all([becomes(a, 'app-1', 'up'), becomes(b, 'app-1', 'up')]);
    t.deepEqual([await servers(a, users), await servers(b, users)], [holders, holders]);
  },
);

test.serial('a rename that reaches one replica at a time loses no session', async (t) => {
  const [server, upstreams] = [await redis(t), await loginApps(t, 3)];
  const renamed = upstreams.map(({ url }, index) => ({ name: `web-${index + 1}`, url }));
  const settings = { ...BY_COOKIE, hold: { grace: '0s' } };
  const [a, b] = await embedded(t, server, [upstreams, upstreams], settings);
  const sessions = await logIn(a, 30);

  await a.reload(renamed);
  await until(async () => (await warningsOf(b)).includes('replicas-differ'));
  sessions.push(...(await logIn(a, 30)), ...(await logIn(b, 30)));
  await until(async () => (await stateOf(b, 'app-1')).counts.holds === 30);
  const before = server.hash('counts');
  for (const proxy of [a, b, a]) t.deepEqual(await strays(proxy, sessions), []);
  t.deepEqual(server.hash('counts'), before, 'they do not take the holds from each other');

  // This one has never had the old names.
  await b.close();
  const c = await proxyFor(t, renamed, { ...settings, hold: { ...server.hold, ...settings.hold } });
  t.deepEqual(await strays(c, sessions), []);
  await until(async () => {
    t.deepEqual(await strays(a, sessions), []);
    return Object.keys(server.hash('counts')).every((name) => name.startsWith('web-'));
  });
  t.deepEqual(Object.values((await a.status()).sessions.moved), [0, 0, 0, 0]);
});

test.serial(
  'a mode reaches every replica and one that starts later, and outlives a loss',
  async (t) => {
    const [server, upstreams] = [await redis(t), await apps(t, 3)];
    const [a, b] = await replicas(t, server, [upstreams, upstreams]);
    const modesOfNewcomer = async () => {
      const proxy = await proxyFor(t, upstreams, { hold: server.hold });
      const { upstreams: states } = await proxy.status();
      await proxy.close();
      return states.map(({ mode }) => mode);
    };
    await setMode(a, 'app-1', 'draining');
    await setMode(b, 'app-2', 'disabled');
    await Promise.all([takes(b, 'app-1', 'draining'), takes(a, 'app-2', 'disabled')]);
    t.is((await b.logged('draining')).cause, 'set through another replica');
    t.deepEqual([...new Set(await servers(b, keys(30)))], ['app-3']);
    t.deepEqual(await modesOfNewcomer(), ['draining', 'disabled', 'active']);

    for (const loss of [
      ['flushall'],
      ['del', 'ringway:v1:facts'],
      ['hdel', 'ringway:v1:facts', 'mode app-1'],
      ['del', 'ringway:v1:replicas'],
    ]) {
      server.ask(...loss);
      await until(() => ['mode app-1', 'mode app-2'].every((fact) => fact in server.hash('facts')));
      t.deepEqual(await modesOfNewcomer(), ['draining', 'disabled', 'active']);
    }

    await setMode(b, 'app-1', 'active');
    await takes(a, 'app-1', 'active');
    await Promise.all([a.kill(), b.kill()]);
    t.deepEqual(await modesOfNewcomer(), ['active', 'disabled', 'active']);
  },
);

test.serial('a mode that is set while Redis is away says so, and arrives later', async (t) => {
  const [server, upstreams] = [await redis(t), await apps(t, 2)];
  const [a, b] = await embedded(t, server, [upstreams, upstreams]);
  await server.run.kill();
  await a.logged('store-lost');
  const drain = command(t, a, 'drain', 'app-1', '--wait');
  await drain.prints(/Warning: Redis is out of reach, so other replicas/);
  await drain.prints(/tunnels, and Redis is out of reach/);
  t.is((await stateOf(b, 'app-1')).mode, 'active');
  await server.start();
  await t.notThrowsAsync(takes(b, 'app-1', 'draining'));
});

test.serial('a mode ends for all once their files have another word on it', async (t) => {
  const [server, upstreams] = [await redis(t), await apps(t, 2)];
  const [a, b] = await embedded(t, server, [upstreams, upstreams]);
  await setMode(a, 'app-1', 'draining');
  await takes(b, 'app-1', 'draining');
  for (const proxy of [a, b])
    await proxy.reload(upstreams.with(0, { ...upstreams[0].entry, mode: 'disabled' }));
  await until(() => server.hash('facts')['mode app-1'].endsWith('active active'));
  for (const proxy of [a, b]) {
    t.is((await stateOf(proxy, 'app-1')).mode, 'disabled');
    await proxy.reload(upstreams);
    await takes(proxy, 'app-1', 'active');
  }
});

for (const workers of [1, 2]) {
  test.serial(
    `drain --wait waits for another replica's requests and tunnels, with workers: ${workers}`,
    async (t) => {
      const waiting = [];
      const server = await redis(t);
      const upstreams = await socketApps(t, 1, (_, response) => waiting.push(response));
      const [a, b] = await Promise.all([
        proxyFor(t, upstreams, { hold: server.hold, admin: { listen: 0 } }),
        replica(t, server, upstreams, { workers }),
      ]);
      await seesReplicas(a, 2);
      const answer = request(b);
      const socket = await openSocket(t, b);
      await until(() => waiting.length === 1);

      const drain = command(t, a, 'drain', 'app-1', '--wait');
      await drain.prints(/still has 0 held keys, 1 requests and 1 tunnels\n/);
      t.deepEqual((await stateOf(a)).elsewhere, { inFlight: 1, tunnels: 1, unaware: 0 });
      waiting[0].end();
      t.is((await answer).status, 200);
      await drain.prints(/0 requests and 1 tunnels\n/);
      t.is(await socket.echo('still here'), 'still here');
      socket.close();
      t.is(await drain.exit, 0);
    },
  );
}

test.serial(
  'drain --wait waits for a replica that has it as active, and not for one without it',
  async (t) => {
    const [server, upstreams] = [await redis(t), await apps(t, 2)];
    const renamed = upstreams.with(0, { name: 'web-1', url: upstreams[0].url });
    const [a, b] = await embedded(t, server, [upstreams, renamed]);
    const drain = command(t, a, 'drain', 'app-1', '--wait');
    await drain.prints(/is active on 1 other replicas/);
    await b.reload([upstreams[1]]);
    await drain.prints(/app-1 is drained/);
    t.is(await drain.exit, 0);
  },
);

test.serial(
  'the status lists the live replicas, and warns while their fingerprints differ',
  async (t) => {
    const [server, upstreams] = [await redis(t), await apps(t, 3)];
    const [a, b] = await replicas(t, server, [upstreams, upstreams]);
    const { replicas: listed, fingerprint, version, warnings } = await a.status();
    t.like(listed[0], { self: true, pid: a.child.pid, host: hostname(), fingerprint, version });
    t.like(listed[1], { self: false, pid: b.child.pid, fingerprint });
    t.deepEqual(warnings, []);

    await b.reload(upstreams.slice(1));
    t.regex((await a.logged('replicas-differ')).msg, new RegExp(`process ${b.child.pid}\\)`));
    t.deepEqual(await warningsOf(a), ['replicas-differ']);
    await command(t, a, 'status').prints(new RegExp(`\\(this one\\) +${a.child.pid}`));
    await b.reload(upstreams);
    await until(async () => (await warningsOf(a)).length === 0);

    await b.kill();
    await seesReplicas(a, 1);
  },
);
