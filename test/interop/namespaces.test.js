// What a container is like, and a disk of the proxy's own that can fill up.
import { spawnSync } from 'node:child_process';
import { appendFileSync, cpSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { eventsOf, siteFor } from '../state/site.js';
import { request } from '../support/client.js';
import { program } from '../support/programs.js';

const UNSHARE = [program('unshare'), '--map-root-user', '--mount'];
const AS_PID_1 = [...UNSHARE, '--pid', '--fork', '--kill-child', '--mount-proc'];
const allowed = spawnSync(AS_PID_1[0], [...AS_PID_1.slice(1), 'true']).status === 0;
/** Some systems give a user no namespaces. */
const unshared = allowed ? test : test.skip;

/** The mount is seen by the proxy alone, and ends with it. */
const mounting = (how, folder) => [
  ...UNSHARE,
  'sh',
  '-c',
  `mount ${how} "$0" && exec "$@"`,
  folder,
];

unshared('as PID 1 it refuses an upgrade, says what to do, and goes on', async (t) => {
  const site = await siteFor(t);
  await site.start({ through: AS_PID_1 });
  const { code, stderr } = await site.command('upgrade');
  t.is(code, 1);
  t.regex(stderr, /container's main process.*Replace the container/);
  t.like(await site.status(), { pid: 1 });
  t.is((await request(site)).status, 200);
});

unshared('a full disk is a warning, and once there is room every hold is written', async (t) => {
  const site = await siteFor(t);
  mkdirSync(site.stateDir, { recursive: true });
  const proxy = await site.start({
    through: mounting('-t tmpfs -o size=256k disk', site.stateDir),
  });
  const disk = `/proc/${proxy.child.pid}/root${site.stateDir}`;
  t.throws(() => appendFileSync(join(disk, 'ballast'), Buffer.alloc(2 ** 20)), { code: 'ENOSPC' });
  const users = await site.logIn(200);
  t.like(await site.status(), { state: { problem: 'ENOSPC' }, warnings: [{ type: 'state-lost' }] });

  rmSync(join(disk, 'ballast'));
  await proxy.logged('state-recovered');
  t.is(eventsOf(proxy, 'state-lost').length, 1);
  cpSync(join(disk, 'pools'), join(site.stateDir, 'pools'), { recursive: true });
  await proxy.kill('SIGKILL');
  site.grow();
  await site.start();
  t.is(await site.lost(users), 0);
});

unshared('a read-only disk is a warning, and what it holds is still restored', async (t) => {
  const site = await siteFor(t);
  const first = await site.start();
  const users = await site.logIn();
  await first.kill('SIGKILL');
  site.grow();
  await site.start({ through: mounting('--bind -o ro "$0"', site.stateDir) });
  t.like(await site.status(), { state: { problem: 'EROFS' } });
  t.is(await site.lost(users), 0);
});
