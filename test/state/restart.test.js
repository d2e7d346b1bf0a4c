import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { callAdmin, request, setMode } from '../support/client.js';
import { reservePort } from '../support/servers.js';
import { eventsOf, siteFor } from './site.js';

const locksIn = (folder) => readdirSync(folder).filter((name) => name.includes('lock'));

for (const workers of [1, 2]) {
  test(`with ${workers} workers, cookie and header keys outlive kill -9 and a stop`, async (t) => {
    const site = await siteFor(t, { workers });
    const first = await site.start();
    const users = await site.logIn();
    await first.kill('SIGKILL');
    const [stale] = locksIn(site.stateDir);

    site.grow();
    const second = await site.start();
    t.like(await second.logged('restored'), { holds: 40 });
    t.deepEqual(
      locksIn(site.stateDir).map((name) => name === stale),
      [false],
    );
    t.is(await site.lost(users), 0);
    users.push(...(await site.logIn()));
    t.is(await second.kill('SIGTERM'), 0);
    t.deepEqual(locksIn(site.stateDir), []);

    site.configure({ upstreams: site.apps.map(({ entry }, i) => ({ ...entry, weight: 1 + i })) });
    await site.start();
    t.is(await site.lost(users), 0);
  });

  test(`with ${workers} workers, a stop frees ports and state at once, and its last logins are held`, async (t) => {
    const site = await siteFor(t, { workers });
    const old = await site.start();
    const users = await site.logIn();
    const [finishAlone, finishLater] = [await site.beginLogins(), await site.beginLogins()];
    old.child.kill('SIGTERM');
    await old.logged('stopping');
    await t.throwsAsync(request(site, { agent: false }), { code: 'ECONNREFUSED' });
    users.push(...(await finishAlone()));

    site.grow();
    const next = await site.start();
    t.like(await next.logged('restored'), { holds: 56 });
    t.deepEqual((await site.status()).state, { folder: site.stateDir });
    t.false('code' in old);
    users.push(...(await finishLater()));
    t.is(await old.exit, 0);
    t.is(await site.lost(users), 0);
  });
}

test('with stateDir: null nothing is written, and a restart loses sessions', async (t) => {
  const site = await siteFor(t, { stateDir: null });
  const first = await site.start();
  const users = await site.logIn();
  await first.kill('SIGTERM');
  t.deepEqual(readdirSync(site.folder), ['ringway.yaml']);
  site.grow();
  await site.start();
  t.true((await site.lost(users)) > 0);
});

test('holds and drains follow upstreams that are renamed across a restart', async (t) => {
  const site = await siteFor(t);
  const first = await site.start();
  const users = await site.logIn();
  await setMode(site, 'app-1', 'draining');
  await first.kill('SIGKILL');

  site.configure({ upstreams: site.apps.map(({ url }, i) => ({ url, name: `web-${i + 1}` })) });
  const second = await site.start();
  t.is(
    (await second.logged('restored')).msg,
    `restored 40 held sessions from ${site.stateDir}; web-1 is still draining`,
  );
  // Before any request, so that only the file can know of the new names.
  await second.kill('SIGKILL');
  await site.start();
  t.is(await site.lost(users), 0);
  t.false((await site.logIn()).some(({ app }) => app === 'app-1'));
});

test('a restored mode ends when it is taken back, or the file changes its own', async (t) => {
  const site = await siteFor(t);
  const [one, two, three] = site.apps.map(({ entry }) => entry);
  site.grow();
  const first = await site.start();
  for (const { name } of [one, two, three]) await setMode(site, name, 'disabled');
  await setMode(site, 'app-2', 'active');
  await first.kill('SIGKILL');
  site.configure({ upstreams: [one, two, { ...three, mode: 'draining' }] });
  await site.start();
  t.deepEqual(
    (await site.status()).upstreams.map(({ mode }) => mode),
    ['disabled', 'active', 'draining'],
  );
});

test('the state begins when hold is turned on, has no key in it, and is its owner’s alone', async (t) => {
  const site = await siteFor(t, { hold: undefined });
  await site.start({ through: ['sh', '-c', 'umask 0 && exec "$@"', 'sh'] });
  t.false(existsSync(site.stateDir));
  site.configure({ hold: {} });
  await callAdmin(site, 'POST', '/api/reload');
  const users = await site.logIn();
  t.true(statSync(site.holdsFile).size > 40 * users.length);

  const paths = ['', ...readdirSync(site.stateDir, { recursive: true })];
  t.is(paths.length, 6);
  for (const path of paths.map((name) => join(site.stateDir, name))) {
    const stats = statSync(path);
    t.is(stats.mode & 0o777, stats.isDirectory() ? 0o700 : 0o600, path);
    if (stats.isFile()) t.false(users.some(({ key }) => readFileSync(path).includes(key)));
  }
});

test('a second proxy is refused a stateDir that is in use, however long its path', async (t) => {
  const [one, other] = [await siteFor(t), await siteFor(t)];
  const stateDir = join(one.folder, 'long'.repeat(process.platform === 'linux' ? 40 : 1));
  for (const site of [one, other]) site.configure({ stateDir });
  const owner = await one.start();
  await one.logIn();
  const holds = () => readFileSync(join(stateDir, 'pools/default/holds'));
  const before = holds();
  const refused = other.launch();
  t.is(await refused.exit, 1);
  t.regex(refused.stderr, /^cannot use .* as stateDir: another process is using it/);
  t.deepEqual(holds(), before);
  t.deepEqual(eventsOf(owner, 'state-lost'), []);
});

test('a proxy whose automatic folder is in use serves, and takes it over when it is free', async (t) => {
  const site = await siteFor(t);
  // As two containers on one volume would, where each has the same address to itself.
  const elsewhere = { url: `http://127.0.0.1:${await reservePort()}` };
  const env = {
    RINGWAY_LISTEN: new URL(elsewhere.url).port,
    RINGWAY_ADMIN_LISTEN: '0',
    RINGWAY_STATE_DIR: site.stateDir,
  };
  const owner = await site.start({ env });
  await request(elsewhere, { key: 'alice' });
  const second = await site.start();
  await site.logIn();
  t.is((await site.status()).state.problem, 'another process is using it');
  await owner.kill('SIGTERM');
  await second.logged('state-recovered');
  await second.kill('SIGKILL');
  t.like(await (await site.start()).logged('restored'), { holds: 41 });
});
