import test from 'ava';
import { keys } from '../support/client.js';
import { settingsFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { ADMIN, open, siteFor, startBrowser, stopBrowser } from '../support/status-page.js';

test.before(startBrowser);
test.after.always(stopBrowser);

test.serial('with no default pool, and equal names in two, it acts on the one shown', async (t) => {
  const proxy = await siteFor(t, { api: await apps(t, 2), chat: await apps(t, 3) });
  const { page, reads } = await open(t, proxy);
  await reads('#ring-figure', '2 of 2');
  t.is(await page.locator('#alerts').textContent(), '');

  await page.locator('#pools a', { hasText: 'chat.test' }).press('Enter');
  await reads('#ring-figure', '3 of 3');
  await page.getByLabel('Where does a key go?').fill('alice');
  await reads('#location', /Fallback order:.*app-3/);
  await page.getByLabel('Drain app-1').click();
  await reads('dialog[open]', /Drain app-1 in pool chat\?\s*3\d\.\d% of keys/);
  await page.locator('#confirm-go').click();
  await reads('#pools a', /chat.*draining/);
  const { pools } = await proxy.status();
  t.deepEqual(
    pools.map(({ upstreams }) => upstreams[0].mode),
    ['active', 'draining'],
  );

  await page.reload();
  await reads('#pool-title', 'Pool chat');
  await proxy.reload(settingsFor(await apps(t, 1), { ...ADMIN, log: { level: 'silent' } }));
  await reads('#ring-figure', '1 of 1');
  t.false(await page.locator('#pools').isVisible());
});

test.serial('of 1,000 pools, the one in trouble comes first, and a filter finds any', async (t) => {
  const [good, dead] = await apps(t, 2);
  dead.stop();
  const pools = Object.fromEntries(keys(1000, 'shop').map((name) => [name, [good]]));
  const { page, reads } = await open(t, await siteFor(t, { ...pools, 'shop-250': [dead] }));
  await reads('#pools a:first-child', /shop-250.*1 down/);
  await reads('#pool-title', 'Pool shop-250');
  await reads('#alerts', 'Every active upstream in pool shop-250 is down');
  await reads('#pools-note', '10 of 1,000 shown');
  await page.keyboard.press('/');
  await page.locator(':focus').fill('shop-299.test');
  t.deepEqual(await page.locator('#pools strong').allTextContents(), ['shop-299']);
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await reads('#pool-title', 'Pool shop-299');
  await page.getByLabel('Show pool shop-250').click();
  await reads('#upstreams', /app-2.*down/);
});

test.serial('when hundreds of pools fail at once, the lists stay short', async (t) => {
  const [dead] = await apps(t, 1);
  dead.stop();
  const pools = Object.fromEntries(keys(250, 'shop').map((name) => [name, [dead]]));
  const { page, reads } = await open(t, await siteFor(t, pools));
  await reads('#wrong', 'Yes: 250 problems');
  t.is(await page.locator('#alerts li').count(), 5);
  await page.getByRole('button', { name: 'Show 200 of 250' }).click();
  t.is(await page.locator('#alerts li').count(), 200);
});
