import { join } from 'node:path';
import test from 'ava';
import { callAdmin, keys, request, servers } from '../support/client.js';
import { save, scratchFile } from '../support/files.js';
import { proxyProcess } from '../support/processes.js';
import { proxyFor, QUICK_PROBES, settingsFor, stateOf } from '../support/proxy.js';
import { app, apps, reservePort } from '../support/servers.js';
import { ADMIN, newPage, open, startBrowser, stopBrowser } from '../support/status-page.js';
import { until } from '../support/wait.js';

test.before(startBrowser);
test.after.always(stopBrowser);

test.serial('it follows traffic, a failure and a typed key, live', async (t) => {
  const upstreams = await apps(t, 3);
  const proxy = await proxyFor(t, upstreams, { ...ADMIN, health: QUICK_PROBES });
  const { page, reads } = await open(t, proxy);
  await reads('#ring-figure', '3 of 3');
  t.is(await page.locator('#ring .slice').count(), 240);
  await servers(proxy, keys(100));
  await reads('#total-rate', /[1-9]/);

  const { app: owner } = await request(proxy, { key: 'zoë + co' });
  await page.getByLabel('Where does a key go?').fill('zoë + co');
  await reads('#location strong', owner);
  upstreams.find(({ name }) => name === owner).stop();
  await reads('#upstreams tr', new RegExp(`${owner}.*down.*ECONN`));
  await reads('#timeline li', /3\d\.\d% of keys moved.*is down/);
  await reads('#location', `Its owner ${owner} is down`);
  t.is(await page.locator('#ring .hatched').count(), 1);
});

test.serial(
  'by keyboard alone, a drain shows what it will move, and happens only when confirmed',
  async (t) => {
    const proxy = await proxyFor(t, await apps(t, 4), ADMIN);
    const { page, reads, focused } = await open(t, proxy);
    await reads('#upstreams', 'app-4');
    await until(
      async () => (await page.keyboard.press('Tab'), (await focused()) === 'Drain app-2'),
    );

    await page.keyboard.press('Enter');
    await reads('dialog[open]', /Drain app-2\?\s*2\d\.\d% of keys will move/);
    await page.keyboard.press('Escape');
    t.is((await stateOf(proxy, 'app-2')).mode, 'active');

    await page.keyboard.press('Enter');
    await reads('dialog[open]', 'will move');
    await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    await reads('#upstreams tr', /app-2.*drained/);
    t.is((await stateOf(proxy, 'app-2')).mode, 'draining');
    t.is(await focused(), 'Enable app-2');
  },
);

test.serial('it asks for the token, and says when that is wrong', async (t) => {
  const { page, reads } = await open(
    t,
    await proxyFor(t, await apps(t, 1), { admin: { listen: 0, token: 's3cret' } }),
  );
  for (const [token, selector, text] of [
    ['wröng', '#token-hint', 'not accepted'],
    ['s3cret', '#upstreams', 'app-1'],
  ]) {
    await page.getByLabel('Admin token').fill(token);
    await page.keyboard.press('Enter');
    await reads(selector, text);
  }
  t.false(await page.getByLabel('Admin token').isVisible());
});

test.serial(
  'names and errors stay text, a failed reload stands out, and a lost connection is told',
  async (t) => {
    const markup = '<img src=x onerror=alert(1)>';
    const upstreams = [{ name: markup, url: (await app(t, 'a')).url }];
    const settings = { watch: false, admin: { listen: await reservePort() } };
    const proxy = await proxyProcess(t, upstreams, settings);
    const { page, reads } = await open(t, proxy);
    save(proxy.file, { failover: markup });
    await callAdmin(proxy, 'POST', '/api/reload');
    await reads('#upstreams th', markup);
    await page.getByLabel(`Drain ${markup}`).click();
    await reads('#confirm-title', markup);
    await page.locator('#confirm-go').click();
    await reads('#changed', markup);
    await reads('#timeline', `${markup} is draining`);
    await reads('#alerts', /failed\..*old config[^]*<img src=x/);
    t.is(await page.locator('main img, dialog img').count(), 0);
    t.regex(
      (await callAdmin(proxy, 'GET', '/')).headers['content-security-policy'],
      /^default-src 'none'; script-src 'self';/,
    );

    await proxy.kill();
    await reads('#connection', 'Connection lost');
    await reads('#alerts li:first-child', 'The proxy does not answer');
    await proxyProcess(t, upstreams, settings);
    await reads('#connection', 'Live');
    t.notRegex(await page.locator('#alerts').textContent(), /does not answer|failed/);
  },
);

test.serial(
  '100 upstreams are each labelled, and an algorithm without a ring gets a share chart',
  async (t) => {
    const { url } = await app(t, 'a');
    const upstreams = keys(100, 'pod').map((name) => ({ name: `${name}.prod.internal:3000`, url }));
    const { page, reads } = await open(
      t,
      await proxyFor(t, upstreams, { ...ADMIN, hash: { algorithm: 'jump' } }),
    );
    await reads('#ring-title', 'Shares of the keys');
    t.deepEqual(await page.locator('#ring .radial').allTextContents(), keys(100, 'pod'));
    t.is(await page.locator('#ring .slice').count(), 0);
    await page.getByLabel('Filter the upstreams').fill('POD-42');
    t.is(await page.locator('#upstreams tr:visible').count(), 1);
  },
);

test.serial('it warns before the last upstream is disabled, and after', async (t) => {
  const { page, reads } = await open(t, await proxyFor(t, await apps(t, 1), ADMIN));
  await page.getByLabel('Disable app-1').click();
  await reads('dialog[open]', '100.0% of keys will have no upstream');
  await page.locator('#confirm-go').click();
  await reads('#alerts', '100.0% of keys have no upstream');
  t.false(await page.locator('dialog').isVisible());
});

test.serial('it shows what is held, the sessions that have moved, and warnings', async (t) => {
  const stateDir = join(scratchFile(t, 'not a folder'), 'state');
  const proxy = await proxyFor(t, await apps(t, 2), { ...ADMIN, hold: {}, stateDir });
  const held = await servers(proxy, keys(20));
  const count = held.filter((name) => name === held[0]).length;
  const { page, reads } = await open(t, proxy);
  await reads('#alerts .warn strong', /^State cannot be kept in .*\)\.$/);
  t.notRegex(await page.locator('#alerts').textContent(), /Redis/);
  await reads('#timeline .badge.warn', 'state lost');
  await page.getByLabel('Where does a key go?').fill('user-0');
  await reads('#location', `Held on ${held[0]}`);

  await page.getByLabel(`Drain ${held[0]}`).click();
  await reads('dialog[open]', `none that is held. It keeps ${count} live sessions.`);
  await page.keyboard.press('Escape');
  await page.getByLabel(`Disable ${held[0]}`).click();
  await reads('dialog[open]', `It gives up ${count} live sessions.`);
  await page.locator('#confirm-go').click();
  await reads('#location', `It is held on ${held[0]}, which is out`);
  await servers(proxy, keys(20));
  await reads('#sessions', `${count} lost since the start: ${count} disabled`);
});

test.serial('a reload redraws the ring, and recolours nobody', async (t) => {
  const upstreams = await apps(t, 3);
  upstreams[2].stop();
  const settings = { ...ADMIN, log: { level: 'silent' } };
  const proxy = await proxyFor(t, upstreams, settings);
  const { page, reads } = await open(t, proxy);
  await reads('#total-away', /3\d\.\d%/);
  await proxy.reload(settingsFor(upstreams, { ...settings, failover: false }));
  await reads('#ring', 'served by nobody');

  const colour = () => page.locator('#upstreams tr', { hasText: 'app-2' }).getAttribute('style');
  const before = await colour();
  await proxy.reload(settingsFor(upstreams.slice(1), settings));
  await until(async () => (await page.locator('#upstreams tr').count()) === 2);
  t.is(await colour(), before);
});

test.serial('a page from another origin can neither read nor change anything', async (t) => {
  const proxy = await proxyFor(t, await apps(t, 1), ADMIN);
  const elsewhere = await app(t, 'elsewhere', (_, response) => response.end('<p>'));
  const page = await newPage(t);
  await page.goto(elsewhere.url);
  const outcomes = await page.evaluate(async (admin) => {
    await fetch(`${admin}/api/reload`, { method: 'POST', mode: 'no-cors' }).catch(() => {});
    const calls = [
      fetch(`${admin}/api/status`),
      fetch(`${admin}/api/upstreams/app-1/mode`, { method: 'PUT', body: '{"mode":"disabled"}' }),
    ];
    return (await Promise.allSettled(calls)).map(({ status }) => status);
  }, proxy.adminUrl);
  t.deepEqual(outcomes, ['rejected', 'rejected']);
  t.deepEqual((await proxy.status()).events, []);
});
