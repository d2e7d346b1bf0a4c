// Runs a file from config/ on a real process. Only its address and its upstreams are replaced.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { request } from '../support/client.js';
import { ROOT, save, scratchFolder } from '../support/files.js';
import { CLI, endAll, launch, listening } from '../support/processes.js';
import { app, reservePort } from '../support/servers.js';
import { mapConcurrently } from '../support/wait.js';

export const NAMES = ['node1', 'node2', 'node3'];

/** `serve(t, name)` starts an upstream and gives its `url`. The last one is left for `grow` to add. */
export async function deploy(t, recipe, serve) {
  const folder = scratchFolder(t);
  const file = join(folder, 'ringway.yaml');
  const settings = parse(readFileSync(join(ROOT, 'config', recipe), 'utf8'));
  const listen = await reservePort();
  const all = [];
  for (const name of NAMES) all.push({ name, url: (await serve(t, name)).url });
  const configure = (upstreams) => save(file, { ...settings, listen, upstreams });
  const env = { XDG_STATE_HOME: folder, STATE_DIRECTORY: undefined, NOTIFY_SOCKET: undefined };
  const start = () => {
    const run = launch(t, process.execPath, [CLI, 'start', '-c', file], { env });
    t.teardown(() => endAll(run, file));
    return listening(run);
  };

  configure(all.slice(0, -1));
  let proxy = await start();
  return {
    url: proxy.url,
    async grow() {
      configure(all);
      proxy.child.kill('SIGHUP');
      await proxy.logged('reload');
    },
    async crashAndStart() {
      await proxy.kill('SIGKILL');
      proxy = await start();
    },
    /** The old process stays until its requests end, which `finishRequests` must bring about. */
    async upgrade(finishRequests) {
      const { child } = proxy;
      const ended = once(child, 'exit');
      child.kill('SIGUSR2');
      await proxy.logged('listening', ({ pid }) => pid !== child.pid);
      while (child.exitCode === null && child.signalCode === null) await finishRequests();
      await ended;
    },
  };
}

/**
 * Opens sessions, adds an upstream, opens more, and restarts the proxy. `open(site, id, t)` begins a
 * session and gives a function that uses it, which gives the upstream's name or throws.
 * `restart` is `crash`, `upgrade` for sessions that end with their connection, or `none`.
 */
export async function keepsSessions(t, { recipe, serve, open, restart = 'crash' }) {
  const site = await deploy(t, recipe, serve);
  const sessions = [];
  const homes = [];
  const openOn = async (names) => {
    const least = sessions.length + 12;
    while (sessions.length < least || !names.every((name) => homes.includes(name))) {
      if (sessions.length > 200) throw new Error(`sessions went only to ${[...new Set(homes)]}`);
      const use = await open(site, sessions.length, t);
      sessions.push(use);
      homes.push(await use());
    }
  };
  const useAll = () => mapConcurrently(sessions, (use) => use());
  const allAreKept = async (when) => t.deepEqual(await useAll(), homes, when);

  await openOn(NAMES.slice(0, -1));
  await site.grow();
  await allAreKept('after adding an upstream');
  await openOn(NAMES);
  if (restart === 'crash') await site.crashAndStart();
  if (restart === 'upgrade') await site.upgrade(() => allAreKept('during the upgrade'));
  await allAreKept('at the end');
  return site;
}

/** For `serve`: an upstream that is a request handler, made afresh for each so that they share nothing. */
export const serving = (makeHandler) => (t, name) => app(t, name, makeHandler(name));

/** A request on a new connection, which must succeed. */
export async function ask(site, options) {
  const answer = await request(site, { agent: false, ...options });
  if (answer.status !== 200) throw new Error(`${answer.app}: ${answer.status} ${answer.body}`);
  return answer;
}

/** Like `ask`, with a jar of cookies. */
export function browser(site) {
  const jar = new Map();
  return async (path) => {
    const headers = jar.size > 0 ? { cookie: [...jar.values()].join('; ') } : {};
    const answer = await ask(site, { path, headers });
    for (const field of answer.headers['set-cookie'] ?? [])
      jar.set(field.split('=')[0], field.split(';')[0]);
    return answer;
  };
}
