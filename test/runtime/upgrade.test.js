import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { Agent, get } from 'node:https';
import { once } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { eventsOf, siteFor } from '../state/site.js';
import { traffic } from '../state/traffic.js';
import { authority } from '../support/certificates.js';
import { callAdmin, request, setMode } from '../support/client.js';
import { ROOT, save } from '../support/files.js';
import { CLI, endAll } from '../support/processes.js';
import { reservePort } from '../support/servers.js';
import { until } from '../support/wait.js';

/** A link to the command, as npm makes, and a way to point it at another release. */
function installation(site) {
  const cli = join(site.folder, 'command');
  const install = (target) => {
    rmSync(cli, { force: true });
    symlinkSync(target, cli);
  };
  install(CLI);
  return { cli, install };
}

// One at a time, since each has a load that takes all the processor it can get.
for (const workers of [1, 2]) {
  test.serial(
    `with ${workers} workers, the command fails no request and loses no login or drain`,
    async (t) => {
      const site = await siteFor(t, { workers });
      const old = await site.start();
      const users = await site.logIn();
      const finish = await site.beginLogins();
      const stop = await traffic(t, site);
      await setMode(site, 'app-1', 'draining');
      site.grow();
      const { code, stdout } = await site.command('upgrade');
      const { pid } = await old.logged('upgrade');
      t.deepEqual([code, stdout.includes(`as process ${pid}.`)], [0, true]);
      users.push(...(await finish()));
      t.is(await old.ownExit, 0);
      t.deepEqual(await stop(), []);
      t.like(await site.status(), { pid, upstreams: [{ mode: 'draining' }] });
      t.is(await site.lost(users), 0);

      process.kill(pid, 'SIGKILL');
      await old.exit;
      site.configure({ workers: 1 });
      t.like(await (await site.start()).logged('restored'), { holds: users.length + 40 });
    },
  );
}

test.serial(
  'SIGUSR2 works twice in a row with no admin or state, while the first has a login',
  async (t) => {
    const site = await siteFor(t, { admin: undefined, stateDir: null });
    const first = await site.start();
    const users = await site.logIn();
    const finish = await site.beginLogins();
    const stop = await traffic(t, site);
    site.grow();
    first.child.kill('SIGUSR2');
    const second = await first.logged('upgrade');
    process.kill(second.pid, 'SIGUSR2');
    await first.logged('upgrade', ({ pid }) => pid !== second.pid);
    t.deepEqual(await stop(), []);
    const { code, stderr } = await site.command('upgrade');
    t.deepEqual([code, /SIGUSR2 instead/.test(stderr)], [1, true]);
    users.push(...(await finish()));
    t.is(await first.ownExit, 0);
    t.is(await site.lost(users), 0);
  },
);

test.serial('over TLS no request fails, and the command needs no admin section', async (t) => {
  const { ca, issue } = authority(t);
  const site = await siteFor(t, { admin: undefined, tls: issue('127.0.0.1').files });
  const old = await site.start();
  let running = true;
  const lanes = [true, false].map(async (keepAlive) => {
    const agent = new Agent({ ca, keepAlive });
    t.teardown(() => agent.destroy());
    const outcomes = new Set();
    for (let sent = 0; running && sent < 100_000; sent++) {
      const [response] = await once(get(site.url, { agent }), 'response');
      await once(response.resume(), 'end');
      outcomes.add(response.statusCode);
    }
    return [...outcomes];
  });
  t.teardown(() => (running = false));
  t.like(await site.command('upgrade'), { code: 0 });
  t.is(await old.ownExit, 0);
  running = false;
  t.deepEqual(await Promise.all(lanes), [[200], [200]]);
});

test.serial(
  'if the new one cannot start or dies, the old one goes on, and keeps the state',
  async (t) => {
    const site = await siteFor(t);
    const { cli, install } = installation(site);
    const old = await site.start({ cli });
    const users = await site.logIn();
    const stop = await traffic(t, site);
    const refusal = async () => {
      const { code, stderr } = await site.command('upgrade');
      t.is(code, 1);
      users.push(...(await site.logIn(10)));
      return stderr;
    };

    site.configure({ workers: 'many' });
    t.regex(await refusal(), /the running process goes on: [^]*workers/);
    site.configure({ workers: 1, listen: site.apps[3].port });
    t.regex(await refusal(), /cannot listen on .*: the port is already in use/);
    site.configure({ listen: site.port });
    // It has the state folder by the time that it asks for a socket.
    const dying = `const send = process.send.bind(process);
    process.send = (...args) => args[0].name === 'sendPort' ? process.kill(process.pid, 'SIGKILL') : send(...args);
    await import('${pathToFileURL(CLI)}');`;
    install(save(join(site.folder, 'dying.mjs'), dying));
    t.regex(await refusal(), /it ended \(SIGKILL\)/);

    t.deepEqual(await stop(), []);
    t.is(eventsOf(old, 'upgrade-failed').length, 3);
    t.like(await site.status(), { pid: old.child.pid, warnings: [] });
    await old.kill('SIGKILL');
    site.grow();
    await site.start();
    t.is(await site.lost(users), 0);
  },
);

test('it runs the release that is installed now, with settings that a reload cannot change', async (t) => {
  const site = await siteFor(t);
  const { cli, install } = installation(site);
  const old = await site.start({ cli });
  const users = await site.logIn();
  const release = join(site.folder, 'release');
  mkdirSync(release);
  cpSync(join(ROOT, 'dist'), join(release, 'dist'), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(release, 'node_modules'));
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  save(join(release, 'package.json'), JSON.stringify({ ...manifest, version: '99.0.0' }));
  install(join(release, 'dist/cli/main.js'));
  const listen = await reservePort();
  site.grow();
  site.configure({ listen });

  const answers = await Promise.all([1, 2].map(() => callAdmin(site, 'POST', '/api/upgrade')));
  const [done, refused] = answers.sort((a, b) => a.status - b.status).map(({ json }) => json());
  t.is(done.version, '99.0.0');
  t.regex(refused.error, /another upgrade is under way/);
  t.is(await old.ownExit, 0);
  site.url = `http://127.0.0.1:${listen}`;
  t.is(await site.lost(users), 0);
});

test('a successor whose log comes after the handover does not outlive its test', async (t) => {
  const site = await siteFor(t);
  const { cli, install } = installation(site);
  const old = await site.start({ cli });
  const late = `process.stdout.cork();
  process.once('disconnect', () => process.stdout.uncork());
  await import('${pathToFileURL(CLI)}');`;
  install(save(join(site.folder, 'late.mjs'), late));
  // A request under way keeps the old one alive, and so keeps the log back.
  request(site, { path: '/slow-login', agent: false }).catch(() => {});
  await until(async () =>
    (await site.status()).upstreams.some(({ counts }) => counts.inFlight > 0),
  );
  old.child.kill('SIGUSR2');
  await old.logged('upgrade');
  await endAll(old, site.file);
  await t.throwsAsync(site.status(), { code: 'ECONNREFUSED' });
});

test('the command does not need the variables that only the proxy has', async (t) => {
  const site = await siteFor(t, { hold: { idle: '${IDLE}' } });
  await site.start({ env: { IDLE: '1h' } });
  t.like(await site.command('upgrade'), { code: 0 });
});

test('it refuses in a unit that systemd would stop', async (t) => {
  const site = await siteFor(t);
  await site.start({ through: ['sh', '-c', 'SYSTEMD_EXEC_PID=$$ exec "$@"', 'sh'] });
  t.regex((await callAdmin(site, 'POST', '/api/upgrade')).json().error, /Type=notify/);
});
