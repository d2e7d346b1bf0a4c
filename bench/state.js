// npm run bench:state -- [--quick]. What it costs to keep holds in stateDir.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, statSync } from 'node:fs';
import { loadavg } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { appendHolds } from '../dist/holds/hold-file.js';
import { CELL } from '../dist/holds/records.js';
import { save, scratchFolder } from '../test/support/files.js';
import { listening } from '../test/support/processes.js';
import { withTeardown } from '../test/support/teardown.js';
import { until } from '../test/support/wait.js';
import { ringway, startContender } from './support/contenders.js';
import { httpLoad, measure } from './support/load.js';
import { pinLoad, startUpstreams } from './support/machine.js';
import { median, printTable, readOptions, saveResults } from './support/report.js';

const options = readOptions();
const HOLDS = options.quick ? 20_000 : 1_000_000;
const RUNS = options.quick ? 1 : 5;
const ROUNDS = options.quick ? 1 : 15;
const WARM_UP_MS = options.quick ? 3000 : 12_000;
const BATCH = 10_000;

const proxyWith = (stateDir, hold = {}) =>
  ringway('Ringway', {
    stateDir,
    hold: { maxKeys: HOLDS + 100_000, ...hold },
    admin: { listen: 0 },
  });
const start = async (t, ports, ...settings) =>
  listening(await startContender(t, proxyWith(...settings), ports));
const failed = () => (process.exitCode = 1);

async function repeat(count, run) {
  const results = [];
  while (results.length < count) results.push(await withTeardown(run));
  return results;
}

function stateFolder(t) {
  const folder = scratchFolder(t);
  return { folder, file: join(folder, 'pools/default/holds') };
}

/** A folder whose file has each hold this many times, and then some that are all but an hour old. */
function filledFolder(t, ports, copies, ending = 0) {
  const { folder, file } = stateFolder(t);
  mkdirSync(dirname(file), { recursive: true });
  save(file, 'ringway holds 1\n'.padEnd(CELL, '\0'));
  const digests = randomBytes(16 * (HOLDS + ending));
  const holdAt = (index) => ({
    digest: digests.toString('latin1', 16 * index, 16 * index + 16),
    upstream: `127.0.0.1:${ports[index % ports.length]}`,
    age: index < HOLDS ? 0 : 3_600_000 - WARM_UP_MS,
    quiet: 0,
    rank: 0,
  });
  for (let done = 0; done < copies * HOLDS; done += BATCH)
    appendHolds(
      file,
      Array.from({ length: BATCH }, (_, index) => holdAt((done + index) % HOLDS)),
    );
  appendHolds(
    file,
    Array.from({ length: ending }, (_, index) => holdAt(HOLDS + index)),
  );
  return { folder, file };
}

/** Seconds from the start of the process until it listens. */
async function startUp(ports, copies) {
  return repeat(RUNS, async (t) => {
    const proxy = await start(t, ports, filledFolder(t, ports, copies).folder);
    if ((await proxy.status()).holds.keys !== (copies > 0 ? HOLDS : 0)) failed();
    return proxy.startMs / 1000;
  });
}

/** With a short `idle`, so that each key's use is written again and again. */
async function growth(t, ports) {
  const { folder, file } = stateFolder(t);
  const proxy = await start(t, ports, folder, { idle: '20s' });
  const stop = await httpLoad(proxy.url, {}, () => {}, failed);
  const ratios = [];
  for (let left = options.quick ? 10 : 600; left > 0; left--) {
    await sleep(50);
    const { holds } = await proxy.status();
    ratios.push(statSync(file).size / (CELL * holds.keys));
  }
  await stop();
  return ratios;
}

/** The slowest request while the file is written afresh, and in as long a time just after. */
async function compaction(t, ports) {
  // The file is nearly due. Some holds end after the proxy has warmed up, and then it is.
  const { folder, file } = filledFolder(t, ports, 2, 40_000);
  const { ino } = statSync(file);
  const proxy = await start(t, ports, folder, { max: '1h' });
  let slowest = 0;
  const note = (ms) => (slowest = Math.max(slowest, ms));
  const stop = await httpLoad(proxy.url, { connections: 4 }, note, failed);
  await until(() => {
    const begun = existsSync(`${file}.new`) || statSync(file).ino !== ino;
    if (!begun) slowest = 0;
    return begun;
  }, 60_000);
  const began = performance.now();
  await until(() => statSync(file).ino !== ino, 120_000);
  await sleep(200); // The old file is still to be closed, and so deleted.
  const [during, time] = [slowest, performance.now() - began];
  slowest = 0;
  await sleep(time);
  await stop();
  return { during, after: slowest, seconds: time / 1000 };
}

/** Rounds in pairs, which take turns to go first, since the machine's speed drifts. */
async function cost(t, upstreams) {
  const on = await start(t, upstreams.ports, stateFolder(t).folder);
  const off = await start(t, upstreams.ports, null);
  const round = (proxy, seconds) => measure(proxy, upstreams, {}, options.quick ? 0.2 : seconds);
  for (const proxy of [on, off]) await round(proxy, 8);
  const pairs = [];
  while (pairs.length < ROUNDS) {
    const rounds = new Map();
    for (const proxy of pairs.length % 2 ? [on, off] : [off, on])
      rounds.set(proxy, await round(proxy, 1.5));
    pairs.push({ on: rounds.get(on), off: rounds.get(off) });
    if (rounds.get(on).errors + rounds.get(off).errors > 0) failed();
  }
  return pairs;
}

pinLoad();
const loadBefore = loadavg()[0];
const rows = await withTeardown(async (t) => {
  const upstreams = await startUpstreams(t, 4);
  const { ports } = upstreams;
  const compactions = await repeat(Math.min(RUNS, 3), (t) => compaction(t, ports));
  const pairs = await withTeardown((t) => cost(t, upstreams));
  const ratios = (figure) => pairs.map(({ on, off }) => on[figure] / off[figure]);
  return {
    'seconds to start, with no holds': await startUp(ports, 0),
    'seconds to start, with a fresh file': await startUp(ports, 1),
    'seconds to start, with a file due for compaction': await startUp(ports, 2),
    'file size / live size, under load': await withTeardown((t) => growth(t, ports)),
    'seconds that a compaction takes': compactions.map(({ seconds }) => seconds),
    'ms of the slowest request in it': compactions.map(({ during }) => during),
    'ms of the slowest in as long a time after': compactions.map(({ after }) => after),
    'requests a second, with state / without': ratios('rate'),
    'CPU a request, with state / without': ratios('cpuMicroseconds'),
  };
});
printTable(`${HOLDS.toLocaleString('en')} holds, on one core; load average ${loadBefore} before`, [
  ['', 'least', 'median', 'most'],
  ...Object.entries(rows).map(([name, values]) => [
    name,
    ...[Math.min(...values), median(values), Math.max(...values)].map((value) => value.toFixed(2)),
  ]),
]);
saveResults('state', options, { loadBefore, rows });
