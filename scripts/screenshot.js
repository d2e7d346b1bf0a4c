// Takes docs/images/status-page.png from a real proxy with one upstream stopped.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { launchBrowser } from '../test/support/browser.js';
import { keys, request, setMode } from '../test/support/client.js';
import { ROOT } from '../test/support/files.js';
import { becomes, proxyFor, settingsFor } from '../test/support/proxy.js';
import { apps } from '../test/support/servers.js';
import { withTeardown } from '../test/support/teardown.js';

await withTeardown(async (t) => {
  const upstreams = await apps(t, 5, (_, response) => setTimeout(() => response.end(), 8));
  const settings = {
    admin: { listen: 0 },
    health: { interval: '200ms' },
    hold: {},
    log: { level: 'silent' },
  };
  const proxy = await proxyFor(t, upstreams.slice(0, 4), settings);
  const browser = await launchBrowser();
  t.teardown(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1400, height: 810 } });
  await page.goto(proxy.adminUrl);

  for (const change of [
    () => proxy.reload(settingsFor(upstreams, settings)),
    () => setMode(proxy, 'app-4', 'draining'),
    () => setMode(proxy, 'app-4', 'active'),
    upstreams[1].stop,
  ]) {
    await change();
    await sleep(2000);
  }
  await becomes(proxy, 'app-2', 'down');
  await page.getByLabel('Where does a key go?').fill('alice');
  await page.locator('#key').blur();
  for (let tick = 0; tick < 1200; tick++) {
    await Promise.all([sleep(10), ...keys(4, tick % 500).map((key) => request(proxy, { key }))]);
  }
  await page.screenshot({ path: join(ROOT, 'docs/images/status-page.png') });
});
