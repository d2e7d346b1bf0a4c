import test from 'ava';
import { callAdmin, keys, servers } from '../support/client.js';
import { launch } from '../support/processes.js';
import { program } from '../support/programs.js';
import { proxyFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';

test('promtool finds no fault with the metrics, whatever an upstream is named', async (t) => {
  const [a, b] = await apps(t, 2);
  const proxy = await proxyFor(t, [a, { url: b.url, name: 'é"} 1 \\n\\' }], {
    admin: { listen: 0 },
    hold: {},
  });
  await servers(proxy, keys(20));
  const { body } = await callAdmin(proxy, 'GET', '/metrics');
  t.true(body.includes('ringway_upstream_up{upstream="é\\"} 1 \\\\n\\\\"} 1\n'));
  const check = launch(t, program('promtool'), ['check', 'metrics'], { input: body });
  t.is(await check.exit, 0, check.stdout + check.stderr);
});
