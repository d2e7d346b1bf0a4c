import test from 'ava';
import { keys, servers, setMode } from '../support/client.js';
import { becomes, proxyFor, QUICK_PROBES } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import {
  ADMIN,
  alterStatus,
  open,
  siteFor,
  startBrowser,
  stopBrowser,
} from '../support/status-page.js';

test.before(startBrowser);
test.after.always(stopBrowser);

const LAPTOP = { viewport: { width: 1280, height: 720 } };

async function troubledPool(t) {
  const [good, dead] = await apps(t, 2);
  dead.stop();
  const upstreams = keys(60, 'web').map((name) => ({
    name,
    url: (['web-41', 'web-58'].includes(name) ? dead : good).url,
  }));
  const proxy = await proxyFor(t, upstreams, { ...ADMIN, hold: {} });
  await servers(proxy, keys(200));
  await setMode(proxy, 'web-7', 'disabled');
  await setMode(proxy, 'web-50', 'draining');
  return proxy;
}

/** Runs in the page. Gives whatever sticks out of the window, its cell or its card. */
function overflowing(root) {
  const spills = (box) => box.scrollWidth > box.clientWidth + 1;
  const boxes = [root, ...root.querySelectorAll('header, .card, tbody :is(th, td), button')];
  const cut = [...root.querySelectorAll('tbody button')].filter(
    (button) =>
      button.getBoundingClientRect().right > button.closest('td').getBoundingClientRect().right + 1,
  );
  return [...boxes.filter(spills), ...cut].map((box) => box.outerHTML.slice(0, 100));
}

const SITES = {
  'a healthy pool': async (t) => proxyFor(t, await apps(t, 3), ADMIN),
  'a troubled pool of 60': troubledPool,
  'pools with long names': async (t) => {
    const [{ url }, dead] = await apps(t, 2);
    dead.stop();
    const upstreams = [{ entry: { name: 'W'.repeat(60), url } }, dead];
    return siteFor(
      t,
      Object.fromEntries(keys(12, 'w'.repeat(40)).map((name) => [name, upstreams])),
    );
  },
};
for (const [title, start] of Object.entries(SITES))
  test.serial(`with ${title}, nothing is cut off at any width`, async (t) => {
    const { page, reads } = await open(t, await start(t));
    await reads('#ring-figure', ' of ');
    for (const width of [375, 700, 900, 1200, 1280, 1366, 1920]) {
      await page.setViewportSize({ width, height: 800 });
      t.deepEqual(await page.locator('html').evaluate(overflowing), [], `at ${width} px`);
    }
  });

test.serial('large figures fit their columns', async (t) => {
  const { page, reads } = await open(t, await proxyFor(t, await apps(t, 1), ADMIN), LAPTOP);
  await alterStatus(t, page, ({ upstreams: [one] }) => ({
    upstreams: [{ ...one, counts: { ...one.counts, errors: 123_456_789, inFlight: 99_999 } }],
  }));
  await reads('#upstreams', '123M');
  t.deepEqual(await page.locator('html').evaluate(overflowing), []);
});

test.serial('it has a light and a dark look', async (t) => {
  const { page } = await open(t, await proxyFor(t, await apps(t, 1), ADMIN));
  const colours = [];
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    colours.push(await page.evaluate('getComputedStyle(document.body).backgroundColor'));
  }
  t.deepEqual(colours, ['rgb(243, 245, 248)', 'rgb(15, 19, 25)']);
});

test.serial(
  'of 60, those in trouble are on the first screen, and keys reach the rest',
  async (t) => {
    const { page, reads, names, focused } = await open(t, await troubledPool(t), LAPTOP);
    await reads('#alerts', '2 of 60 upstreams are down: web-41, web-58');
    t.deepEqual((await names()).slice(0, 5), ['web-41', 'web-58', 'web-50', 'web-7', 'web-0']);
    t.true((await page.getByLabel('Disable web-50').boundingBox()).y < 680);

    await page.keyboard.press('/');
    await page.keyboard.type('DOWN 58');
    t.deepEqual(await names(), ['web-58']);
    await reads('#table-note', '1 of 60 match');
    await page.locator(':focus').clear();
    for (const [key, button] of [
      ['Tab', 'Drain web-41'],
      ['Tab', 'Disable web-41'],
      ['ArrowDown', 'Disable web-58'],
      ['End', 'Disable web-11'],
      ['ArrowUp', 'Disable web-10'],
      ['End', 'Disable web-11'],
    ]) {
      await page.keyboard.press(key);
      t.is(await focused(), button);
    }
    await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    t.is((await names()).length, 60);
  },
);

const WAYS = {
  pointer: { take: (button) => button.hover(), leave: (page) => page.mouse.move(0, 0) },
  focus: { take: (button) => button.focus(), leave: (page) => page.locator('#key').focus() },
};
for (const [way, { take, leave }] of Object.entries(WAYS))
  test.serial(`a row stays under the ${way} as trouble comes and goes`, async (t) => {
    const upstreams = await apps(t, 4);
    const proxy = await proxyFor(t, upstreams, { ...ADMIN, health: QUICK_PROBES });
    upstreams[2].stop();
    await becomes(proxy, 'app-3', 'down');
    const { page, reads, names } = await open(t, proxy, {
      viewport: { width: 1280, height: 1400 },
    });
    const button = page.getByLabel('Drain app-2');
    await take(button);
    const place = await button.boundingBox();
    const staysPut = async () => {
      const { x, y } = await button.boundingBox();
      t.true(Math.hypot(x - place.x, y - place.y) <= 2, `from ${place.y} to ${y}`);
      t.deepEqual(await names(), ['app-3', 'app-1', 'app-2', 'app-4']);
    };

    await upstreams[2].restart();
    await reads('#wrong', 'all is well');
    await staysPut();
    for (const index of [0, 3]) upstreams[index].stop();
    await setMode(proxy, 'app-3', 'disabled');
    await reads('#alerts', '2 of 4 upstreams are down');
    await staysPut();
    await reads('#table-note', 'order is paused');

    await leave(page);
    await reads('#upstreams tr:first-child', 'app-1');
    t.deepEqual(await names(), ['app-1', 'app-4', 'app-3', 'app-2']);
  });

test.serial('a button that was clicked keeps the focus when its row is sorted away', async (t) => {
  const { page, reads, focused } = await open(t, await proxyFor(t, await apps(t, 3), ADMIN));
  await page.getByLabel('Drain app-3').click();
  await page.locator('#confirm-go').click();
  await page.mouse.move(0, 0);
  await reads('#upstreams tr:first-child', /app-3.*drained/);
  t.is(await focused(), 'Enable app-3');
});
