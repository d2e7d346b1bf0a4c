// A proxy on fixed ports that can be started again, in front of apps that keep logins in memory.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { callAdmin, keys, request } from '../support/client.js';
import { save, scratchFolder } from '../support/files.js';
import { CLI, endAll, launch, listening, ringway } from '../support/processes.js';
import { settingsFor } from '../support/proxy.js';
import { apps, reservePort } from '../support/servers.js';
import { mapConcurrently, until } from '../support/wait.js';

/** So that a worker waits for its primary on a busy machine. */
const PATIENT = { timeout: '10s' };

/** It has four apps and starts with two, so that `grow` changes the hash's word on half the keys. */
export async function siteFor(t, given = {}) {
  const folder = scratchFolder(t);
  const waiting = [];
  const all = await apps(t, 4, ({ url }, response) => {
    const logIn = () => response.setHeader('set-cookie', `sid=${randomUUID()}`).end();
    if (url === '/login') logIn();
    else if (url === '/slow-login') waiting.push(logIn);
    else response.end();
  });
  const [port, adminPort] = [await reservePort(), await reservePort()];
  let settings = {
    listen: port,
    key: [{ header: 'x-key' }, { cookie: 'sid' }],
    upstreams: all.slice(0, 2).map(({ entry }) => entry),
    admin: { listen: adminPort },
    hold: PATIENT,
    watch: false,
    timeouts: { shutdown: '1m' },
  };
  const env = { XDG_STATE_HOME: folder, STATE_DIRECTORY: undefined, NOTIFY_SOCKET: undefined };
  const stateDir = join(folder, `ringway/127.0.0.1_${port}`);

  const site = {
    apps: all,
    folder,
    env,
    port,
    adminPort,
    stateDir,
    file: join(folder, 'ringway.yaml'),
    holdsFile: join(stateDir, 'pools/default/holds'),
    upstreamsFile: join(stateDir, 'pools/default/upstreams.json'),
    url: `${given.tls ? 'https' : 'http'}://127.0.0.1:${port}`,
    adminUrl: `http://127.0.0.1:${adminPort}`,
    configure: (changes) =>
      save(site.file, settingsFor([], (settings = { ...settings, ...changes }))),
    grow: () => site.configure({ upstreams: all.map(({ entry }) => entry) }),
    status: async () => (await callAdmin(site, 'GET', '/api/status')).json(),
    command: (...args) => ringway(t, [...args, '-c', site.file], { env }),

    /** `through` is a command that runs it. */
    launch({ through = [], cli = CLI, env: more } = {}) {
      const [command, ...args] = [...through, process.execPath, cli, 'start', '-c', site.file];
      const run = launch(t, command, args, { env: { ...env, ...more } });
      // `exit` waits for its successors too, since they have its output.
      run.ownExit = once(run.child, 'exit').then(([code, signal]) => code ?? signal);
      t.teardown(() => endAll(run, site.file));
      return run;
    },
    start: (options) => listening(site.launch(options)),

    /** Half get a cookie from an app, and half bring a header. */
    logIn: (count = 40) =>
      mapConcurrently(keys(count), (_, index) => logIn(site, index % 2 ? '/login' : undefined)),

    /** Logins that are under way. The function that it gives finishes them. */
    async beginLogins(count = 16) {
      const users = keys(count).map(() => logIn(site, '/slow-login'));
      await until(() => waiting.length === count);
      const answers = waiting.splice(0);
      return () => {
        for (const answer of answers) answer();
        return Promise.all(users);
      };
    },

    /** How many of these users now reach another app than the one that they logged in to. */
    async lost(users) {
      const found = await mapConcurrently(users, ({ headers }) =>
        request(site, { headers, agent: false }),
      );
      return users.filter(({ app }, index) => found[index].app !== app).length;
    },
  };
  site.configure(given);
  return site;
}

async function logIn(site, path) {
  const own = path ? undefined : randomUUID();
  const { status, app, headers } = await request(site, { path, key: own, agent: false });
  if (status !== 200) throw new Error(`a login got ${status}`);
  if (own) return { app, key: own, headers: { 'x-key': own } };
  const [cookie] = headers['set-cookie'];
  return { app, key: cookie.slice('sid='.length), headers: { cookie } };
}

export const eventsOf = (run, type) => run.logs().filter(({ event }) => event === type);
