import { Agent } from 'node:http';
import fc from 'fast-check';
import { createPlacement, plan } from '../../dist/index.js';
import { callAdmin, keys, servers, steadyLoad } from '../support/client.js';
import { save } from '../support/files.js';
import { onLinux } from '../support/on-linux.js';
import { proxyProcess } from '../support/processes.js';
import { QUICK_PROBES, settingsFor } from '../support/proxy.js';
import { openFiles } from '../support/usage.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';

/** Has each of the proxy's processes print its number of live timers on SIGWINCH. */
const NODE_OPTIONS = `--import=${new URL('../support/count-timers.js', import.meta.url)}`;

async function timersOf(proxy, pid) {
  const from = proxy.stderr.length;
  process.kill(pid, 'SIGWINCH');
  return Number((await until(() => /timers (\d+)\n/.exec(proxy.stderr.slice(from))))[1]);
}

for (const workers of [1, 2]) {
  onLinux(
    `with ${workers} workers, 50 reloads under load fail nothing, move what was planned, and leak nothing`,
    async (t) => {
      const all = await socketApps(t, 6, (_, response) => response.end());
      const more = {
        workers,
        watch: false,
        admin: { listen: 0 },
        health: { ...QUICK_PROBES, interval: '200ms' },
      };
      // The first two always stay. A weight of 0 takes one of the others out.
      const settingsOf = (weights) =>
        settingsFor(
          all
            .map(({ entry }, i) => ({ ...entry, weight: weights[i] }))
            .filter(({ weight }) => weight),
          more,
        );
      const changes = fc.sample(
        fc.tuple(...all.map((_, i) => fc.constantFrom(...(i < 2 ? [1, 2] : [0, 0, 0.5, 1, 3])))),
        { seed: 8, numRuns: 49 },
      );
      const first = [1, 1, 0, 0, 0, 0];

      const proxy = await proxyProcess(t, all.slice(0, 2), more, { env: { NODE_OPTIONS } });
      const pids = [...new Set([proxy.child.pid, ...(await proxy.status()).workers])];
      const usage = async () => {
        const counts = [];
        for (const pid of pids) counts.push(openFiles(pid), await timersOf(proxy, pid));
        return counts;
      };
      const before = await usage();
      const sockets = await Promise.all(keys(10).map((key) => openSocket(t, proxy, { key })));
      const users = keys(100);
      const agent = new Agent({ keepAlive: true });
      const load = steadyLoad(t, [proxy], users, { lanes: 4, agent });

      let placement = createPlacement(settingsOf(first));
      let owners = await servers(proxy, users, { agent });
      for (const weights of [...changes, first]) {
        save(proxy.file, settingsOf(weights));
        t.is((await callAdmin(proxy, 'POST', '/api/reload')).status, 200);
        const next = createPlacement(settingsOf(weights));
        const now = await servers(proxy, users, { agent });
        t.deepEqual(
          now,
          users.map((key) => next.locate(key)),
        );
        t.is(
          now.filter((name, i) => name !== owners[i]).length / users.length,
          plan(placement, next, { keys: users }).moved,
        );
        [placement, owners] = [next, now];
      }

      await load.stop();
      t.deepEqual(load.failures, []);
      for (const socket of sockets) t.is(await socket.echo('alive'), 'alive');
      for (const socket of sockets) socket.terminate();
      agent.destroy();
      for (const { server } of all) server.closeIdleConnections();
      // undici and Node each start one shared timer on first use.
      await until(async () =>
        (await usage()).every((count, i) => count <= before[i] + (i % 2) * 2),
      );
    },
  );
}
