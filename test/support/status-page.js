import { launchBrowser } from './browser.js';
import { proxyFor } from './proxy.js';

export const ADMIN = { admin: { listen: 0 } };
let browser;

export async function startBrowser() {
  browser = await launchBrowser();
}
export const stopBrowser = () => browser?.close();

export async function newPage(t, options) {
  const page = await browser.newPage(options);
  t.teardown(() => page.close());
  return page;
}

/** Any script error, breach of the CSP, or request to another origin fails the test. */
export async function open(t, { adminUrl }, options) {
  const page = await newPage(t, options);
  page.on('pageerror', (error) => t.fail(error.message));
  page.on(
    'console',
    (message) => /Content Security Policy/.test(message.text()) && t.fail(message.text()),
  );
  page.on('request', (sent) => sent.url().startsWith(adminUrl) || t.fail(sent.url()));
  await page.goto(adminUrl);
  const reads = (selector, pattern) =>
    page.locator(selector).filter({ hasText: pattern }).first().waitFor();
  const names = () =>
    page.locator('#upstreams th').evaluateAll((all) => all.map((th) => th.childNodes[1].data));
  const focused = () => page.locator(':focus').getAttribute('aria-label');
  return { page, reads, names, focused };
}

/** A site with no default pool, where each pool has the host of its name. */
export const siteFor = (t, pools, settings) =>
  proxyFor(t, [], {
    ...ADMIN,
    ...settings,
    upstreams: undefined,
    pools: Object.fromEntries(
      Object.entries(pools).map(([name, upstreams]) => [
        name,
        { match: { host: `${name}.test` }, upstreams: upstreams.map(({ entry }) => entry) },
      ]),
    ),
  });

/** Alters each status on its way to the page, for states that are costly to bring about. */
export async function alterStatus(t, page, alter) {
  t.teardown(() => page.unrouteAll({ behavior: 'ignoreErrors' }));
  await page.route('**/api/status', async (route) => {
    const status = await (await route.fetch()).json();
    await route.fulfill({ json: { ...status, ...alter(status) } });
  });
}
