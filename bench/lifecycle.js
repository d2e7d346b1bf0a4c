// npm run bench:lifecycle -- [--quick]. Start-up, a large reload, and a rush of new clients.
import { setTimeout as sleep } from 'node:timers/promises';
import { keys } from '../test/support/client.js';
import { withTeardown } from '../test/support/teardown.js';
import { until } from '../test/support/wait.js';
import { BARE, ringway, startContender } from './support/contenders.js';
import { httpLoad } from './support/load.js';
import { pinLoad, startUpstreams } from './support/machine.js';
import { median, printTable, readOptions, saveResults } from './support/report.js';

const options = readOptions();
const RUNS = keys(options.quick ? 1 : 9);
const plain = ringway('Ringway', { watch: false });
// A map for each upstream is slower to read than a URL.
const named = {
  ...plain,
  config: (setup) => ({
    ...plain.config(setup),
    upstreams: setup.hosts.map((url) => ({ name: `app ${url}`, url, weight: 1 })),
  }),
};

async function startUp(ports, contender = plain) {
  const times = [];
  while (times.length < RUNS.length)
    times.push(
      await withTeardown(async (t) => (await startContender(t, contender, ports)).startMs),
    );
  return times;
}

/** The slowest request during each reload, which drops one upstream or brings it back. */
async function stalls(t, ports) {
  const proxy = await startContender(t, named, ports);
  let slowest = 0;
  const stop = await httpLoad(
    proxy.url,
    { connections: 4 },
    (ms) => (slowest = Math.max(slowest, ms)),
    () => (process.exitCode = 1),
  );
  await sleep(options.quick ? 300 : 8000);
  const times = [];
  for (const run of RUNS.keys()) {
    slowest = 0;
    proxy.reload(ports.slice(1 - (run % 2)));
    await until(() => proxy.stdout.split('"event":"reload"').length > run + 1);
    await sleep(300);
    times.push(slowest);
  }
  await stop();
  return times;
}

/** How long until each of 1,000 clients that arrive together, and keep asking, has had an answer. */
async function rush(t, contender, ports) {
  const { url } = await startContender(t, contender, ports);
  const start = performance.now();
  const stop = await httpLoad(
    url,
    { connections: options.quick ? 50 : 1000 },
    () => {},
    () => {},
  );
  const time = performance.now() - start;
  await stop();
  return [time];
}

pinLoad();
const rows = await withTeardown(async (t) => {
  const { ports } = await startUpstreams(t, 1000);
  return {
    'start-up, 4 upstreams': await startUp(ports.slice(0, 4)),
    'start-up of the bare forwarder': await startUp(ports.slice(0, 4), BARE),
    'start-up, 1,000 upstreams': await startUp(ports),
    'slowest request in a reload of 1,000': await withTeardown((t) => stalls(t, ports)),
    '1,000 new clients all served (one run)': await rush(t, plain, ports.slice(0, 4)),
    'the same, bare forwarder': await rush(t, BARE, ports.slice(0, 4)),
  };
});
printTable(`Milliseconds, over ${RUNS.length} runs on one core`, [
  ['', 'median', 'most'],
  ...Object.entries(rows).map(([name, times]) => [
    name,
    median(times).toFixed(0),
    Math.max(...times).toFixed(0),
  ]),
]);
saveResults('lifecycle', options, { rows });
