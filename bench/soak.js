// npm run bench:soak -- [--quick]. Memory over ten minutes of full load, kills and reloads.
import { setTimeout as sleep } from 'node:timers/promises';
import { reservePort } from '../test/support/servers.js';
import { withTeardown } from '../test/support/teardown.js';
import { openFiles } from '../test/support/usage.js';
import { ringway, startContender } from './support/contenders.js';
import { httpLoad } from './support/load.js';
import { pinLoad, residentMegabytes, startUpstreams } from './support/machine.js';
import { printTable, readOptions, saveResults } from './support/report.js';

const options = readOptions();
const [MINUTES, CYCLES, STEP_MS] = options.quick ? [1, 1, 300] : [10, 3, 5000];

pinLoad();
const rows = await withTeardown(async (t) => {
  const { ports } = await startUpstreams(t, 4);
  const mortalPort = await reservePort();
  let mortal = await startUpstreams(t, 1, 'mortal', mortalPort);
  const proxy = await startContender(t, ringway('Ringway'), [mortalPort, ...ports]);
  const changes = [
    () => mortal.kill(),
    () => proxy.reload([mortalPort, ...ports.slice(1)]),
    async () => (mortal = await startUpstreams(t, 1, 'mortal', mortalPort)),
    () => proxy.reload([mortalPort, ...ports]),
  ];

  let [served, failed] = [0, 0];
  const stop = await httpLoad(
    proxy.url,
    {},
    () => served++,
    () => failed++,
  );
  const rows = [];
  for (let minute = 1; minute <= MINUTES; minute++) {
    const sizes = [];
    for (const change of Array(CYCLES).fill(changes).flat()) {
      await Promise.all([change(), sleep(STEP_MS)]);
      sizes.push(residentMegabytes(proxy));
    }
    rows.push({
      minute,
      least: Math.min(...sizes),
      most: Math.max(...sizes),
      files: openFiles(proxy.child.pid),
      served,
      failed,
    });
    console.log(`minute ${minute} of ${MINUTES}: ${sizes.at(-1).toFixed(0)} MB`);
  }
  await stop();
  return rows;
});
printTable('64 connections, and a kill, a restart or a reload every 5 seconds', [
  ['minute', 'least MB', 'most MB', 'open files', 'served', 'failed'],
  ...rows.map(({ minute, least, most, files, served, failed }) => [
    minute,
    least.toFixed(0),
    most.toFixed(0),
    files,
    served,
    failed,
  ]),
]);
saveResults('soak', options, { rows });
if (rows.at(-1).served === 0 || rows.at(-1).failed > 0) process.exitCode = 1;
