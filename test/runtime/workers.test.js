import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { createPlacement } from '../../dist/index.js';
import { usableCpus } from '../../dist/runtime/cpus.js';
import { keys, request, servers, setMode } from '../support/client.js';
import { ROOT, save, scratchFile, scratchFolder } from '../support/files.js';
import { launch, proxyProcess, ringway } from '../support/processes.js';
import { settingsFor, stateOf } from '../support/proxy.js';
import { app, apps } from '../support/servers.js';
import { until } from '../support/wait.js';

const TWO = { workers: 2, admin: { listen: 0 } };
// Connections go to the workers in turn.
const FRESH = { agent: false };

const total = async (proxy, count) =>
  (await proxy.status()).upstreams.reduce((sum, { counts }) => sum + counts[count], 0);

function isAlive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

test('workers agree on every key, share one set of probes, and their counts add up', async (t) => {
  let probes = 0;
  const upstreams = await apps(t, 3, ({ url }, response) =>
    response.end(`${url === '/hz' && probes++}`),
  );
  const proxy = await proxyProcess(t, upstreams, { ...TWO, health: { path: '/hz' } });
  const placement = createPlacement(settingsFor(upstreams));
  const users = keys(100).flatMap((key) => [key, key]);
  t.deepEqual(
    await servers(proxy, users, FRESH),
    users.map((key) => placement.locate(key)),
  );
  t.is(probes, 3);
  await until(async () => (await total(proxy, 'requests')) === 200);

  await setMode(proxy, 'app-1', 'disabled');
  t.false((await servers(proxy, users, FRESH)).includes('app-1'));
});

test('failures that different workers see add up, and the verdict reaches all', async (t) => {
  const [dead, spare] = await apps(t, 2);
  const proxy = await proxyProcess(t, [dead, { ...spare.entry, backup: true }], TWO);
  dead.stop();
  for (let turn = 0; turn < 3; turn++)
    t.is((await request(proxy, { key: 'a', ...FRESH })).app, 'app-2');
  await proxy.logged('down');
  await proxy.status();
  await servers(proxy, keys(20), FRESH);
  t.like(await stateOf(proxy, 'app-1'), { health: 'down', counts: { failures: 3 } });
});

test('a crashed worker is replaced, later each time, and its counts are kept', async (t) => {
  const upstreams = await apps(t, 2);
  const proxy = await proxyProcess(t, upstreams, TWO);
  await setMode(proxy, 'app-1', 'disabled');
  await servers(proxy, keys(20), FRESH);
  await until(async () => (await total(proxy, 'requests')) === 20);
  const [survivor] = (await proxy.status()).workers;
  for (const delay of [100, 200]) {
    const victim = (await proxy.status()).workers.find((pid) => pid !== survivor);
    process.kill(victim, 'SIGKILL');
    await proxy.logged('worker-exit', (line) => line.delay === delay);
    await until(async () => (await proxy.status()).workers.length === 2);
  }
  t.is(await total(proxy, 'requests'), 20);
  t.deepEqual([...new Set(await servers(proxy, keys(20), FRESH))], ['app-2']);
});

for (const signal of ['SIGTERM', 'SIGKILL']) {
  test(`no worker outlives a primary that gets ${signal}`, async (t) => {
    const proxy = await proxyProcess(t, await apps(t, 1), TWO);
    const { workers } = await proxy.status();
    t.is(workers.filter(isAlive).length, 2);
    await proxy.kill(signal);
    await until(() => !workers.some(isAlive));
  });
}

test('a script given to node -e can start two proxies with workers', async (t) => {
  const settings = JSON.stringify(
    settingsFor(await apps(t, 1), { workers: 2, log: { level: 'silent' } }),
  );
  const script = `const { startProxy } = await import('ringway');
    const proxies = [await startProxy(${settings}), await startProxy(${settings})];
    console.log(proxies.map(({ url }) => url).join(' '));
    for (const proxy of proxies) await proxy.close();`;
  const run = launch(t, process.execPath, ['--input-type', 'module', '-e', script], { cwd: ROOT });
  t.is(await run.exit, 0);
  t.is(new Set(run.stdout.trim().split(' ')).size, 2);
});

test('a port in use gets one line, whatever the number of workers', async (t) => {
  const upstream = await app(t, 'a');
  const file = scratchFile(t, settingsFor([upstream], { ...TWO, listen: upstream.port }));
  const run = await ringway(t, ['start', '-c', file]);
  t.like(run, {
    code: 1,
    stderr: `cannot listen on 127.0.0.1:${upstream.port}: the port is already in use\n`,
  });
});

for (const [where, expected, files] of [
  ['no control group', 16, {}],
  ['no limit', 16, { 'sys/fs/cgroup/cpu.max': 'max 100000\n' }],
  ['a limit of 2.5', 3, { 'sys/fs/cgroup/cpu.max': '250000 100000\n' }],
  ['a limit above the cores', 16, { 'sys/fs/cgroup/cpu.max': '6400000 100000\n' }],
  [
    "a parent's limit",
    1,
    { 'proc/self/cgroup': '0::/pod/app\n', 'sys/fs/cgroup/pod/cpu.max': '50000 100000\n' },
  ],
  [
    'a version 1 limit',
    2,
    {
      'sys/fs/cgroup/cpu/cpu.cfs_quota_us': '200000\n',
      'sys/fs/cgroup/cpu/cpu.cfs_period_us': '100000\n',
    },
  ],
]) {
  test(`auto, on 16 cores with ${where}, is ${expected}`, (t) => {
    const root = scratchFolder(t);
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      save(join(root, path), text);
    }
    t.is(usableCpus(root, 16), expected);
  });
}
