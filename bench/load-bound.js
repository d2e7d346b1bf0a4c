// npm run bench:load-bound -- [--quick]. What maxLoad does to keys whose popularity follows Zipf's law.
import { mix } from '../dist/placement/hashes.js';
import { keys, request, tally } from '../test/support/client.js';
import { proxyProcess } from '../test/support/processes.js';
import { apps } from '../test/support/servers.js';
import { withTeardown } from '../test/support/teardown.js';
import { mapConcurrently } from '../test/support/wait.js';
import { printTable, readOptions, saveResults } from './support/report.js';

const options = readOptions();
const [UPSTREAMS, KEYS, EXPONENT, IN_FLIGHT, WORK_MS] = [8, 10_000, 1.2, 128, 100];

let total = 0;
const cumulative = keys(KEYS).map((_, rank) => (total += 1 / (rank + 1) ** EXPONENT));
const requests = keys(options.quick ? 500 : 10_000).map((_, index) => {
  const draw = ((mix(index + 1) >>> 0) / 2 ** 32) * total;
  return `key-${cumulative.findIndex((sum) => sum >= draw)}`;
});

async function trial(t, maxLoad) {
  let [away, peak] = [0, 0];
  const open = {};
  const upstreams = await apps(t, UPSTREAMS, ({ headers }, response) => {
    const name = response.getHeader('x-app');
    if (headers['ringway-home']) away++;
    peak = Math.max(peak, (open[name] = (open[name] ?? 0) + 1));
    setTimeout(() => open[name]-- && response.end(), WORK_MS);
  });
  const proxy = await proxyProcess(t, upstreams, { maxLoad });
  const served = await mapConcurrently(
    requests,
    async (key) => (await request(proxy, { key })).app,
    IN_FLIGHT,
  );
  process.stdout.write('.');
  return {
    maxLoad,
    fullest: (Math.max(...Object.values(tally(served))) * UPSTREAMS) / requests.length,
    peak,
    away: away / requests.length,
  };
}

const rows = [];
for (const maxLoad of [null, 2, 1.5, 1.25]) rows.push(await withTeardown((t) => trial(t, maxLoad)));
printTable(`\n${UPSTREAMS} upstreams, ${IN_FLIGHT} requests in flight, Zipf exponent ${EXPONENT}`, [
  ['maxLoad', 'fullest / mean', 'most in flight on one', 'requests away from home'],
  ...rows.map(({ maxLoad, fullest, peak, away }) => [
    maxLoad ?? 'off',
    fullest.toFixed(2),
    peak,
    `${(away * 100).toFixed(1)}%`,
  ]),
]);
saveResults('load-bound', options, { rows });
