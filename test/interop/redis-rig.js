import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { digestOf } from '../../dist/holds/store.js';
import { callAdmin, request } from '../support/client.js';
import { save, scratchFolder } from '../support/files.js';
import { CLI, launch, proxyProcess } from '../support/processes.js';
import { program } from '../support/programs.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { apps, reservePort } from '../support/servers.js';
import { mapConcurrently, until } from '../support/wait.js';

/** A Redis of the test's own, which starts empty each time. */
export async function redis(t, options = (port) => ['--port', port]) {
  const port = await reservePort();
  const server = {
    port,
    // Patient, so that a busy machine is not taken for a lost Redis.
    hold: { store: `redis://127.0.0.1:${port}`, timeout: '10s' },
    ask: (...command) =>
      execFileSync(program('redis-cli'), ['-p', port, ...command], { encoding: 'utf8' }).trim(),
    info: (field) => Number(new RegExp(`^${field}:(\\d+)`, 'm').exec(server.ask('info'))[1]),
    /** A hash of the pool's, as an object. */
    hash(part) {
      const lines = server.ask('hgetall', `ringway:v1:${part}`).split('\n');
      return Object.fromEntries(lines.flatMap((line, i) => (i % 2 ? [[lines[i - 1], line]] : [])));
    },
    /** Where Redis has each of these keys. */
    holders(keys) {
      const holds = server.hash('holds');
      return keys.map((key) => holds[fieldOf(key)]?.split(' ')[1]);
    },
    async start() {
      const args = ['--bind', '127.0.0.1', '--save', '', '--dir', scratchFolder(t)];
      server.run = launch(t, program('redis-server'), [...args, ...options(port)]);
      await server.run.prints(/Ready to accept/);
    },
  };
  await server.start();
  return server;
}

export const fieldOf = (key) => Buffer.from(digestOf(key), 'latin1').toString('hex');

/** A `ringway start` process that has its holds in this Redis. */
export async function replica(t, { hold }, upstreams, more) {
  const settings = { watch: false, admin: { listen: 0 }, ...more };
  settings.hold = { ...hold, ...more?.hold };
  const proxy = await proxyProcess(t, upstreams, settings);
  proxy.reload = async (upstreams) => {
    save(proxy.file, settingsFor(upstreams, settings));
    t.is((await callAdmin(proxy, 'POST', '/api/reload')).status, 200);
  };
  return proxy;
}

export const command = (t, { adminUrl }, ...args) =>
  launch(t, process.execPath, [CLI, ...args, '--admin', new URL(adminUrl).host]);

/** Replicas that have heard of each other. Each has its own list of upstreams. */
export async function replicas(t, server, lists, more) {
  const all = await Promise.all(lists.map((upstreams) => replica(t, server, upstreams, more)));
  for (const proxy of all) await seesReplicas(proxy, all.length);
  return all;
}

/** The same inside this process, which is quicker where none has to be frozen or killed. */
export async function embedded(t, { hold }, lists, more) {
  const settings = { admin: { listen: 0 }, log: { level: 'silent' }, ...more };
  settings.hold = { ...hold, ...more?.hold };
  const all = await Promise.all(lists.map((upstreams) => proxyFor(t, upstreams, settings)));
  for (const proxy of all) await seesReplicas(proxy, all.length);
  return all.map((proxy) => ({
    ...proxy,
    reload: (upstreams) => proxy.reload(settingsFor(upstreams, settings)),
    logged: (type) => until(() => hasTold(proxy, type)),
  }));
}

export const hasTold = async (proxy, wanted) =>
  (await proxy.status()).events.some(({ type }) => type === wanted);

export const seesReplicas = (proxy, count) =>
  until(async () => (await proxy.status()).replicas.length === count);

export const warningsOf = async (proxy) => (await proxy.status()).warnings.map(({ type }) => type);

/** Keeps a process from doing anything while the steps run. */
export async function whileFrozen({ child }, steps) {
  child.kill('SIGSTOP');
  try {
    return await steps();
  } finally {
    child.kill('SIGCONT');
  }
}

export const BY_COOKIE = { key: { cookie: 'sid' } };

export const loginApps = (t, count) =>
  apps(t, count, ({ url }, response) => {
    if (url === '/login') response.setHeader('set-cookie', `sid=${randomUUID()}`);
    response.end();
  });

/** Each new session's key, and the upstream that has it, which its hash does not tell. */
export function logIn(proxy, count) {
  return mapConcurrently(Array(count), async () => {
    const { headers, app } = await request(proxy, { path: '/login' });
    return { key: headers['set-cookie'][0].slice('sid='.length), home: app };
  });
}

/** The sessions that this proxy sends to an upstream that does not have them. */
export async function strays(proxy, sessions) {
  const found = await mapConcurrently(sessions, async (session) => {
    const { app } = await request(proxy, { headers: { cookie: `sid=${session.key}` } });
    return app === session.home ? [] : session;
  });
  return found.flat();
}

export function areInRedis(server, sessions) {
  const holders = server.holders(sessions.map(({ key }) => key));
  return sessions.every(({ home }, index) => holders[index] === home);
}
