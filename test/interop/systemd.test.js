// With systemd's own tools, but not its service manager, whose part the tests play.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { eventsOf, siteFor } from '../state/site.js';
import { traffic } from '../state/traffic.js';
import { callAdmin } from '../support/client.js';
import { ROOT, save, scratchFolder } from '../support/files.js';
import { CLI, launch, listening, ringway } from '../support/processes.js';
import { accepts, program } from '../support/programs.js';
import { reservePort } from '../support/servers.js';
import { until } from '../support/wait.js';

const read = (name) => readFileSync(join(ROOT, 'systemd', name), 'utf8');
const valueOf = (name) => new RegExp(`^${name}=(.*)`, 'm').exec(read('ringway.service'))[1];

/** Gathers what is sent to NOTIFY_SOCKET. */
async function noticeBoard(t) {
  const path = join(scratchFolder(t), 'notify');
  const args = ['--datagram', '-l', path, 'sh', '-c', 'exec cat <&3'];
  const run = launch(t, program('systemd-socket-activate'), args);
  await run.prints(/Listening on/);
  const mainPids = () => [...run.stdout.matchAll(/READY=1\nMAINPID=(\d+)/g)].map(([, pid]) => +pid);
  return { path, kill: run.kill, mainPid: (turn) => until(() => mainPids()[turn]) };
}

/** As systemd does, it keeps the sockets, and starts the service again once it has ended. */
async function activate(t, site, { ports, starts = 1, flags = [] }) {
  const board = await noticeBoard(t);
  const [name, folder] = valueOf('Environment').replace('%S', site.folder).split('=');
  const env = { [name]: folder, NOTIFY_SOCKET: board.path };
  const start = `sh -c 'LISTEN_PID=$$ SYSTEMD_EXEC_PID=$$ exec "$@"' sh "$@";`;
  const run = site.launch({
    through: [
      program('systemd-socket-activate'),
      ...ports.flatMap((port) => ['-l', `127.0.0.1:${port}`]),
      ...Object.entries(env).flatMap((pair) => ['-E', pair.join('=')]),
      ...flags,
      ...['sh', '-c', start.repeat(starts), 'sh'],
    ],
  });
  await accepts(ports.at(-1));
  const [, ...args] = valueOf('ExecReload')
    .replace(/\S+\.yaml/, site.file)
    .split(' ');
  return { run: await listening(run), board, reload: () => ringway(t, args, { env }) };
}

test.serial(
  'systemd-analyze finds no fault with the units, and rates the service as confined',
  async (t) => {
    const folder = scratchFolder(t);
    const units = ['ringway.service', 'ringway.socket'].map((name) =>
      save(join(folder, name), read(name).replace(/^(Exec\w+=)ringway/gm, `$1${CLI}`)),
    );
    const verify = launch(t, program('systemd-analyze'), ['verify', ...units]);
    t.deepEqual([await verify.exit, verify.stdout + verify.stderr], [0, '']);
    const args = ['security', '--offline=true', '--threshold=20', units[0]];
    const security = launch(t, program('systemd-analyze'), args);
    t.is(await security.exit, 0, security.stdout + security.stderr);
  },
);

for (const workers of [1, 2]) {
  test.serial(
    `with ${workers} workers, a restart on systemd's socket fails no request`,
    async (t) => {
      const site = await siteFor(t, { workers, listen: await reservePort() });
      const { run, board } = await activate(t, site, { ports: [site.port], starts: 2 });
      t.is(run.url, site.url);
      const users = await site.logIn();
      const finish = await site.beginLogins();
      const stop = await traffic(t, site);
      site.grow();
      process.kill(await board.mainPid(0), 'SIGTERM');
      await run.logged('stopping');
      users.push(...(await finish()));
      const pid = await board.mainPid(1);
      t.deepEqual(await stop(), []);
      t.like(await site.status(), { pid });
      t.is(await site.lost(users), 0);
    },
  );
}

test.serial(
  "the unit's reload keeps systemd's socket, names the new process, and fails no request",
  async (t) => {
    const site = await siteFor(t, { admin: undefined, hold: undefined });
    const { run, board, reload } = await activate(t, site, { ports: [site.port] });
    const stop = await traffic(t, site);
    for (const turn of [1, 2]) {
      t.like(await reload(), { code: 0, stderr: '' });
      const pid = await board.mainPid(turn);
      t.like(await run.logged('listening', (line) => line.pid === pid), { url: site.url });
      site.configure({ listen: await reservePort() });
    }
    t.deepEqual(await stop(), []);
  },
);

test.serial(
  'a reload fails, and the old process goes on, if systemd cannot be told of the new',
  async (t) => {
    const site = await siteFor(t);
    const { run, board, reload } = await activate(t, site, { ports: [site.port] });
    const pid = await board.mainPid(0);
    const stop = await traffic(t, site);
    await board.kill();
    t.regex((await reload()).stderr, /goes on: systemd could not be told/);
    t.deepEqual(await stop(), []);
    t.like(await site.status(), { pid });
    t.deepEqual(eventsOf(run, 'upgrade'), []);
  },
);

for (const named of [false, true]) {
  test.serial(
    `the admin listener takes the socket that ${named ? 'is named admin' : 'comes second'}`,
    async (t) => {
      const site = await siteFor(t, { listen: 0, admin: { listen: 0 } });
      const ports = named ? [site.adminPort, site.port] : [site.port, site.adminPort];
      const { run } = await activate(t, site, {
        ports,
        flags: named ? ['--fdname=admin:web'] : [],
      });
      t.like(run, { url: site.url, adminUrl: site.adminUrl });
      t.is((await callAdmin(site, 'GET', '/readyz')).status, 200);
    },
  );
}
