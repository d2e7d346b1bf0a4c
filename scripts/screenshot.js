// Takes docs/images/status-page.png from a real proxy with one upstream stopped and one draining.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { launchBrowser } from '../test/support/browser.js';
import { keys, request, servers, setMode } from '../test/support/client.js';
import { ROOT } from '../test/support/files.js';
import { becomes, proxyFor, settingsFor } from '../test/support/proxy.js';
import { withTeardown } from '../test/support/teardown.js';
import { openSocket, socketApps } from '../test/support/websocket.js';

await withTeardown(async (t) => {
  const upstreams = await socketApps(t, 5, (_, response) => setTimeout(() => response.end(), 8));
  const settings = {
    admin: { listen: 0 },
    health: { interval: '200ms' },
    hold: {},
    log: { level: 'silent' },
  };
  const proxy = await proxyFor(t, upstreams.slice(0, 4), settings);
  const browser = await launchBrowser();
  t.teardown(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1366, height: 768 } });
  await page.goto(proxy.adminUrl);

  await proxy.reload(settingsFor(upstreams, settings));
  await servers(proxy, keys(500));
  for (const key of keys(40)) await openSocket(t, proxy, { key });
  for (const change of [() => setMode(proxy, 'app-4', 'draining'), upstreams[1].stop]) {
    await change();
    await sleep(2000);
  }
  await becomes(proxy, 'app-2', 'down');
  await page.getByLabel('Where does a key go?').fill('alice');
  await page.locator('#key').blur();
  for (let tick = 0; tick < 1200; tick++) {
    await Promise.all([sleep(10), ...keys(4, tick % 500).map((key) => request(proxy, { key }))]);
  }
  await page.screenshot({ path: join(ROOT, 'docs/images/status-page.png'), fullPage: true });
});
