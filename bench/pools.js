// npm run bench:pools -- [--quick]
// What many pools cost: finding one, starting, reloading and reading the status.
import { resolveConfig } from '../dist/config/load.js';
import { PoolFinder } from '../dist/config/pool-finder.js';
import { routesOf } from '../dist/config/site.js';
import { startProxy } from '../dist/index.js';
import { settingsFor } from '../test/support/proxy.js';
import { apps } from '../test/support/servers.js';
import { withTeardown } from '../test/support/teardown.js';
import { median, readOptions } from './support/report.js';

const { quick } = readOptions({});
const LOOKUPS = quick ? 1000 : 200_000;

async function milliseconds(step) {
  const start = performance.now();
  await step();
  return performance.now() - start;
}

await withTeardown(async (t) => {
  const upstreams = (await apps(t, 2)).map(({ entry }) => entry);
  const rows = {};
  for (const count of quick ? [2, 10] : [2, 100, 1000]) {
    const hosts = Array.from({ length: count }, (_, index) => `site-${1000 + index}.example.com`);
    const pools = hosts.map((host, index) => [
      `pool-${index}`,
      { match: { host, path: '/v1/orders' }, upstreams },
    ]);
    const settings = settingsFor([], {
      log: { level: 'silent' },
      pools: Object.fromEntries(pools),
    });
    const finder = new PoolFinder(routesOf(resolveConfig(settings)));
    const findAll = () => {
      for (let i = 0; i < LOOKUPS; i++)
        if (!finder.find(hosts[i % count], '/v1/orders/17?full=1')) throw new Error('no pool');
    };
    const rounds = [];
    for (let round = 0; round < 7; round++) rounds.push(await milliseconds(findAll));

    let proxy;
    rows[`${count} pools`] = {
      'find, ns': Math.round((median(rounds) * 1e6) / LOOKUPS),
      'start, ms': Math.round(await milliseconds(async () => (proxy = await startProxy(settings)))),
      'first status, ms': Math.round(await milliseconds(() => proxy.status())),
      'status, ms': Math.round(await milliseconds(() => proxy.status())),
      'reload, ms': Math.round(await milliseconds(() => proxy.reload(settings))),
    };
    await proxy.close();
  }
  console.table(rows);
});
