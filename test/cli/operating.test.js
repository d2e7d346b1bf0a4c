import { dirname } from 'node:path';
import test from 'ava';
import { keys, servers, setMode } from '../support/client.js';
import { save, scratchFile } from '../support/files.js';
import { CLI, launch, proxyProcess, ringway } from '../support/processes.js';
import { proxyFor, settingsFor, stateOf } from '../support/proxy.js';
import { app, apps, reservePort } from '../support/servers.js';
import { until } from '../support/wait.js';

const ADMIN = { admin: { listen: 0 }, watch: false };
const QUIET = { log: { level: 'silent' } };
const command = (t, { adminUrl }, ...args) => ringway(t, [...args, '--admin', adminUrl]);

/** An app that answers 503 to everything while it is starting. */
async function restartable(t) {
  const upstream = await app(t, 'restarted', (_, response) =>
    response.writeHead(upstream.starting ? 503 : 200).end(),
  );
  return upstream;
}

/** A proxy with one draining upstream, all but whose first probe the test answers. */
async function slowToProbe(t) {
  const rig = {};
  const upstream = await app(t, 'a', (_, response) => rig.probes?.push(response) ?? response.end());
  const entry = { ...upstream.entry, mode: 'draining' };
  const settings = { ...ADMIN, ...QUIET, health: { path: '/' } };
  const proxy = await proxyFor(t, [entry], settings);
  const reload = (change) => proxy.reload(settingsFor([{ ...entry, ...change }], settings));
  return Object.assign(rig, { proxy, reload, probes: [] });
}

test('an upstream that is enabled while it still starts gets no key until it is up', async (t) => {
  const upstreams = [await restartable(t), await app(t, 'steady')];
  const settings = { ...ADMIN, health: { path: '/' } };
  const proxy = await proxyProcess(t, upstreams, settings);
  t.is((await command(t, proxy, 'drain', 'restarted', '--wait')).code, 0);
  upstreams[0].starting = true;

  t.like(await command(t, proxy, 'enable', 'restarted', '--timeout', '0s'), {
    code: 1,
    stderr: 'gave up: restarted is down (1 failed probe: status 503)\n',
  });
  t.deepEqual(await servers(proxy, keys(20)), Array(20).fill('steady'));

  const enable = launch(t, process.execPath, [
    CLI,
    'enable',
    'restarted',
    '--wait',
    '--admin',
    proxy.adminUrl,
  ]);
  await enable.prints(/restarted is down/);
  upstreams[0].starting = false;
  save(
    proxy.file,
    settingsFor(upstreams, { ...settings, health: { path: '/', interval: '20ms' } }),
  );
  proxy.child.kill('SIGHUP');
  t.is(await enable.exit, 0);
  t.true((await servers(proxy, keys(20))).includes('restarted'));
});

test('so does one that the file makes active', async (t) => {
  const [restarted, steady] = [await restartable(t), await app(t, 'steady')];
  const settings = { ...QUIET, health: { path: '/' } };
  const proxy = await proxyFor(t, [{ ...restarted.entry, mode: 'disabled' }, steady], settings);
  restarted.starting = true;
  t.like(await proxy.reload(settingsFor([restarted, steady], settings)), {
    movedNow: 0,
    down: ['restarted'],
  });
  t.deepEqual(await servers(proxy, keys(20)), Array(20).fill('steady'));
});

for (const [what, meanwhile, status, mode] of [
  ['a later mode', (proxy) => setMode(proxy, 'a', 'disabled'), 409, 'disabled'],
  ['a mode from a reload', (_, reload) => reload({ mode: 'disabled' }), 409, 'disabled'],
  ['a reload that leaves its mode alone', (_, reload) => reload({ weight: 2 }), 200, 'active'],
]) {
  test(`an enabling that meets ${what} while it probes gets ${status}`, async (t) => {
    const { proxy, reload, probes } = await slowToProbe(t);
    const enabling = setMode(proxy, 'a', 'active');
    await until(() => probes.length === 1);
    await meanwhile(proxy, reload);
    probes[0].end();
    t.is((await enabling).status, status);
    t.is((await stateOf(proxy)).mode, mode);
  });
}

test('two enablings that overlap both succeed', async (t) => {
  const { proxy, probes } = await slowToProbe(t);
  const first = setMode(proxy, 'a', 'active');
  await until(() => probes.length === 1);
  const second = setMode(proxy, 'a', 'active');
  await until(() => probes.length === 2);
  probes[1].end();
  t.like(await Promise.all([first, second]), [{ status: 200 }, { status: 200 }]);
});

test('a reload may not make the proxy its own upstream', async (t) => {
  const settings = { ...QUIET, listen: await reservePort() };
  const proxy = await proxyFor(t, await apps(t, 1), settings);
  await t.throwsAsync(proxy.reload(settingsFor([proxy.url], settings)), {
    message: /where the proxy itself listens/,
  });
});

test('a reload tells what really moved, allowing for upstreams that are down', async (t) => {
  const upstreams = await apps(t, 3);
  upstreams[2].stop();
  const proxy = await proxyProcess(t, upstreams.slice(0, 2), ADMIN);
  save(proxy.file, settingsFor(upstreams, ADMIN));
  const { stdout, stderr } = await command(t, proxy, 'reload');
  t.regex(stdout, /^Reloaded\. 3\d\.\d% of keys move/);
  t.is(stderr, 'Down: app-3. Allowing for that, 0.0% of keys have moved.\n');
  t.is((await proxy.logged('reload')).moved, 0);
});

test('draining the last upstream warns that requests will fail', async (t) => {
  const proxy = await proxyFor(t, await apps(t, 1), ADMIN);
  t.regex((await command(t, proxy, 'drain', 'app-1')).stderr, /100.0% of keys have no upstream/);
  t.regex((await command(t, proxy, 'status')).stdout, /100.0% of keys have no upstream/);
});

test("without failover, a down upstream's keys count as unserved", async (t) => {
  const upstreams = await apps(t, 2);
  upstreams[0].stop();
  const {
    unserved,
    upstreams: [down],
  } = await (await proxyFor(t, upstreams, { failover: false })).status();
  t.is(unserved, down.share);
  t.true(unserved > 0.4);
});

test('the commands notice a port that is not the admin API, and a wrong token', async (t) => {
  const [upstream] = await apps(t, 1);
  for (const args of [['status'], ['reload'], ['drain', 'app-1']]) {
    t.like(await command(t, { adminUrl: upstream.url }, ...args), {
      code: 1,
      stderr: `${upstream.url} is not Ringway's admin API\n`,
    });
  }
  const { adminUrl } = await proxyFor(t, [upstream], { admin: { listen: 0, token: 's3cret' } });
  const env = { RINGWAY_ADMIN_TOKEN: 'wrong' };
  t.regex((await ringway(t, ['status', '--admin', adminUrl], { env })).stderr, /refused the token/);
});

test('a file without an admin section names no proxy, so the commands refuse it', async (t) => {
  const upstreams = await apps(t, 1);
  const file = scratchFile(t, settingsFor(upstreams));
  const refusal = /has no admin section.*--admin/;
  for (const args of [['drain', 'nobody', '-c', file], ['status']]) {
    const { code, stderr } = await ringway(t, args, { cwd: dirname(file) });
    t.is(code, 1);
    t.regex(stderr, refusal);
  }
  const empty = scratchFile(t, 'admin:\n');
  t.regex((await ringway(t, ['status', '-c', empty])).stderr, refusal);

  const proxy = await proxyFor(t, upstreams, ADMIN);
  t.is((await command(t, proxy, 'status', '-c', file)).code, 0);
  const env = { RINGWAY_ADMIN_LISTEN: new URL(proxy.adminUrl).host };
  t.is((await ringway(t, ['status', '-c', file], { env })).code, 0);
});

test('a config file given without -c gets a hint', async (t) => {
  const { code, stderr } = await ringway(t, ['status', 'ringway.yaml']);
  t.is(code, 2);
  t.regex(stderr, /goes after -c/);
});
