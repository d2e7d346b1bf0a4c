import test from 'ava';
import { callAdmin, keys, request, servers, setMode } from '../support/client.js';
import { save } from '../support/files.js';
import { proxyProcess } from '../support/processes.js';
import { settingsFor } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { get, rawClient } from '../support/wire.js';

async function scrape(proxy) {
  const { body } = await callAdmin(proxy, 'GET', '/metrics');
  const lines = body.split('\n').filter((line) => line.startsWith('ringway_'));
  const sum = (...parts) =>
    lines
      .filter((line) => parts.every((part) => line.includes(part)))
      .reduce((total, line) => total + Number(line.split(' ').at(-1)), 0);
  return { body, sum };
}

for (const workers of [1, 2]) {
  test(`with ${workers} workers, the metrics add up, and a removed upstream's series end`, async (t) => {
    const upstreams = await socketApps(
      t,
      3,
      ({ url }, response) =>
        url !== '/hang' && response.writeHead(url === '/500' ? 500 : 200).end(),
    );
    const settings = { workers, watch: false, admin: { listen: 0 }, hold: {} };
    const proxy = await proxyProcess(t, upstreams, settings);
    upstreams[2].stop();
    await servers(proxy, keys(30, 'secret'), { agent: false, path: '/private' });
    await servers(proxy, ['', ''], { agent: false, path: '/500' });
    await rawClient(t, proxy).send(get('/', 'Host: twice')).answer();
    await openSocket(t, proxy);
    request(proxy, { path: '/hang' }).catch(() => {});
    await until(async () => (await scrape(proxy)).sum('requests_in_flight') === 1);

    const { body, sum } = await scrape(proxy);
    t.deepEqual(
      ['1xx', '2xx', '4xx', '5xx'].map((kind) => sum('ringway_requests_total', `"${kind}"`)),
      [1, 30, 1, 2],
    );
    t.is(sum('ringway_request_duration_seconds_count'), 34);
    t.is(sum('ringway_request_duration_seconds_bucket', 'le="+Inf"'), 34);
    t.deepEqual(
      [
        'tunnels{',
        'keyless_requests_total',
        'upstream_up',
        'ejections_total{upstream="app-3"}',
        'holds{',
        'workers',
      ].map((name) => sum(`ringway_${name}`)),
      [1, 3, 2, 1, 30, workers],
    );
    t.true(
      sum('ringway_retries_total{upstream="app-3"}') >= 3 &&
        sum('ringway_stand_in_requests_total') >= 3,
    );
    t.true(Math.abs(sum('ringway_key_share_ratio') - 1) < 1e-9);
    t.true(Math.abs(sum('ringway_moved_share_total{change="down"}') - 1 / 3) < 0.02);
    t.notRegex(body, /secret|private/);

    await setMode(proxy, 'app-1', 'draining');
    save(proxy.file, settingsFor(upstreams.slice(0, 2), settings));
    await callAdmin(proxy, 'POST', '/api/reload');
    save(proxy.file, 'nonsense');
    await callAdmin(proxy, 'POST', '/api/reload');
    const after = await scrape(proxy);
    t.notRegex(after.body, /app-3/);
    t.is(after.sum('ringway_requests_total', '"2xx"'), 30);
    t.deepEqual(
      [
        'reloads_total{result="applied"}',
        'reloads_total{result="failed"}',
        'last_reload_successful',
        'upstream_mode{upstream="app-1",mode="draining"}',
      ].map((name) => after.sum(name)),
      [1, 1, 0, 1],
    );
  });
}

test("a large pool's metrics are each described once, and have every series once", async (t) => {
  const [{ url }] = await socketApps(t, 1);
  const upstreams = keys(200).map((name) => ({ name, url }));
  const { body, sum } = await scrape(await proxyProcess(t, upstreams, { admin: { listen: 0 } }));
  const lines = body.trim().split('\n');
  t.is(new Set(lines).size, lines.length);
  t.is(sum('ringway_upstream_mode'), 200);
  const count = (start) => lines.filter((line) => line.startsWith(start)).length;
  t.deepEqual(
    [count('ringway_requests_total'), count('ringway_request_duration_seconds_count')],
    [201 * 6, 201],
  );
});
