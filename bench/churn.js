// npm run bench:churn -- [--quick]. Under load, kills one of five upstreams, restores it, adds a sixth.
import { setTimeout as sleep } from 'node:timers/promises';
import { keys, request, steadyLoad, tally } from '../test/support/client.js';
import { reservePort } from '../test/support/servers.js';
import { withTeardown } from '../test/support/teardown.js';
import { mapConcurrently } from '../test/support/wait.js';
import { installedProxies, startContender } from './support/contenders.js';
import { pinLoad, startUpstreams } from './support/machine.js';
import { printTable, readOptions, saveResults } from './support/report.js';

const options = readOptions();
const USERS = keys(options.quick ? 500 : 20_000, 'session');
/** Longer than two probes of two seconds, so that every proxy has made up its mind. */
const SETTLE_MS = 5000;

const sixPorts = () => Promise.all(keys(6).map(() => reservePort()));

async function churn(t, contender, ports) {
  const start = (index) => startUpstreams(t, 1, `app-${index}`, ports[index]);
  const upstreams = await Promise.all(ports.map((_, index) => start(index)));
  const proxy = await startContender(t, contender, ports.slice(0, 5));
  const survey = () => mapConcurrently(USERS, async (key) => (await request(proxy, { key })).app);
  const share = (test) => USERS.filter((_, index) => test(index)).length / USERS.length;

  async function step(change) {
    const load = steadyLoad(t, [proxy], USERS, { lanes: options.quick ? 1 : 32 });
    await sleep(300);
    await change();
    await sleep(SETTLE_MS);
    await load.stop();
    process.stdout.write('.');
    return { sent: load.sent, failed: load.failures.length, servers: await survey() };
  }

  const homes = await survey();
  const kill = await step(() => upstreams[2].kill());
  const restore = await step(() => start(2));
  const add = await step(() => proxy.reload(ports));
  return {
    name: contender.name,
    fullest: (Math.max(...Object.values(tally(homes))) * 5) / USERS.length,
    sent: kill.sent + restore.sent + add.sent,
    failed: [kill.failed, restore.failed, add.failed],
    movedByKill: share((i) => kill.servers[i] !== homes[i]),
    movedByAdd: share((i) => add.servers[i] !== restore.servers[i]),
    needless: share(
      (i) =>
        (kill.servers[i] !== homes[i] && homes[i] !== 'app-2') ||
        restore.servers[i] !== homes[i] ||
        (add.servers[i] !== homes[i] && add.servers[i] !== 'app-5'),
    ),
  };
}

pinLoad();
// Most of these proxies place keys by address, so all get the same ones, one proxy after another.
// A quick run compares nothing, and has them all at once.
const shared = options.quick ? undefined : await sixPorts();
const rows = await mapConcurrently(
  installedProxies(),
  async (contender) => {
    const ports = shared ?? (await sixPorts());
    process.stdout.write(`\n${contender.name} `);
    return withTeardown((t) => churn(t, contender, ports));
  },
  options.quick ? installedProxies().length : 1,
);
console.log();
const percent = (fraction) => `${(fraction * 100).toFixed(1)}%`;
printTable(`${USERS.length} keys. K/n is 20.0% for the kill, and 16.7% for the sixth upstream.`, [
  [
    '',
    'requests',
    'failed: kill',
    'restore',
    'add',
    'moved: kill',
    'add',
    'needlessly',
    'fullest / mean',
  ],
  ...rows.map((row) => [
    row.name,
    row.sent,
    ...row.failed,
    ...[row.movedByKill, row.movedByAdd, row.needless].map(percent),
    row.fullest.toFixed(3),
  ]),
]);
saveResults('churn', options, { ports: shared, rows });

if (rows.some(({ movedByKill, movedByAdd }) => movedByKill === 0 || movedByAdd === 0)) {
  console.error('A proxy did not notice a change, so its figures mean nothing.');
  process.exitCode = 1;
}
