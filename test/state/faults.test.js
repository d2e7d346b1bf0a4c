import { cpSync, mkdirSync, readFileSync, rmSync, statSync, truncateSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { keys, servers, setMode } from '../support/client.js';
import { save } from '../support/files.js';
import { eventsOf, siteFor } from './site.js';

/** Its holds date from 2025, and would have ended by now. */
const PINNED = join(import.meta.dirname, 'version-1');

async function afterACrash(t) {
  const site = await siteFor(t);
  const proxy = await site.start();
  const users = await site.logIn();
  await proxy.kill('SIGKILL');
  site.grow();
  return { site, users };
}

test('a torn tail loses its last record alone, and the file goes on', async (t) => {
  const { site } = await afterACrash(t);
  truncateSync(site.holdsFile, statSync(site.holdsFile).size - 7);
  const second = await site.start();
  t.like(await second.logged('restored'), { holds: 39 });
  await site.logIn(2);
  await second.kill('SIGKILL');
  const third = await site.start();
  t.like(await third.logged('restored'), { holds: 41 });
  t.deepEqual(
    [second, third].flatMap((run) => eventsOf(run, 'state-set-aside')),
    [],
  );
});

test('damaged files are set aside and reported, and the holds that can be read are kept', async (t) => {
  const { site, users } = await afterACrash(t);
  const holds = readFileSync(site.holdsFile);
  const cell = holds.findLastIndex(
    (kind, at) => at % 40 === 0 && at < holds.length - 40 && kind === 1,
  );
  holds[cell + 10] ^= 1;
  save(site.holdsFile, holds);
  save(site.upstreamsFile, '{"version":1,"na');
  const proxy = await site.start();
  const reports = eventsOf(proxy, 'state-set-aside');
  t.like(reports, Array(2).fill({ level: 'warn', cause: 'damaged' }));
  t.deepEqual(
    reports.map(({ file }) => readFileSync(file)),
    [Buffer.from('{"version":1,"na'), holds],
  );
  t.like(await proxy.logged('restored'), { holds: 39 });
  t.true((await site.lost(users)) <= 1);
});

for (const when of ['a start', 'an upgrade to another stateDir']) {
  test(`files of a newer release are set aside at ${when}`, async (t) => {
    const site = await siteFor(t, { stateDir: 'other' });
    let proxy = when === 'a start' ? undefined : await site.start();
    const files = ['{"version":2}', 'ringway holds 2\n'.padEnd(100, 'x')];
    mkdirSync(dirname(site.holdsFile), { recursive: true });
    save(site.upstreamsFile, files[0]);
    save(site.holdsFile, files[1]);
    site.configure({ stateDir: site.stateDir });
    proxy?.child.kill('SIGUSR2');
    await proxy?.logged('upgrade');
    proxy ??= await site.start();
    await proxy.logged('state-set-aside', ({ file }) => file.startsWith(site.holdsFile));
    t.deepEqual(
      eventsOf(proxy, 'state-set-aside').map(({ cause, file }) => [
        cause,
        readFileSync(file, 'utf8'),
      ]),
      files.map((text) => ['newer', text]),
    );
    t.regex(readFileSync(site.holdsFile, 'latin1'), /^ringway holds 1\n/);
  });
}

test('files of version 1 are read', async (t) => {
  const site = await siteFor(t);
  site.grow();
  cpSync(PINNED, site.stateDir, { recursive: true });
  const clock = `--import=data:text/javascript,const[now]=[Date.now],from=now();Date.now=()=>now()-from+${Date.UTC(2025, 0, 1, 0, 1)}`;
  const proxy = await site.start({ env: { NODE_OPTIONS: clock } });
  t.like(await proxy.logged('restored'), {
    holds: 8,
    modes: [{ name: 'app-2', mode: 'draining' }],
  });
  t.deepEqual(
    await servers(site, keys(8)),
    [1, 2, 3, 4, 1, 2, 3, 4].map((number) => `app-${number}`),
  );
});

test('holds that have ended while it was stopped are not restored', async (t) => {
  const site = await siteFor(t);
  cpSync(PINNED, site.stateDir, { recursive: true });
  t.like(await (await site.start()).logged('restored'), { holds: 0 });
});

test('a folder that cannot be written is one warning and a problem, until it can', async (t) => {
  const site = await siteFor(t);
  const obstacle = save(dirname(site.stateDir), 'a file where a folder should be');
  const proxy = await site.start();
  const users = await site.logIn();
  t.is((await setMode(site, 'app-1', 'draining')).status, 200);
  t.like(await site.status(), {
    state: { problem: 'ENOTDIR' },
    holds: { problem: 'ENOTDIR' },
    warnings: [{ type: 'state-lost' }],
  });

  rmSync(obstacle);
  await proxy.logged('state-recovered');
  t.deepEqual(
    eventsOf(proxy, 'state-lost').map(({ level }) => level),
    ['warn'],
  );
  t.deepEqual((await site.status()).warnings, []);
  await proxy.kill('SIGKILL');
  site.grow();
  t.like(await (await site.start()).logged('restored'), { modes: [{ name: 'app-1' }] });
  t.is(await site.lost(users), 0);
});

test('a folder that is deleted under a running proxy is written again', async (t) => {
  const site = await siteFor(t);
  const proxy = await site.start();
  await site.logIn();
  rmSync(site.stateDir, { recursive: true });
  await proxy.logged('state-recovered');
  await proxy.kill('SIGKILL');
  t.like(await (await site.start()).logged('restored'), { holds: 40 });
});

test('drains are not lost while the file of holds cannot be read', async (t) => {
  const site = await siteFor(t);
  mkdirSync(join(site.holdsFile, 'a folder in its place'), { recursive: true });
  cpSync(join(PINNED, 'pools/default/upstreams.json'), site.upstreamsFile);
  const proxy = await site.start();
  await proxy.logged('state-lost');
  rmSync(site.holdsFile, { recursive: true });
  await proxy.logged('state-recovered');
  t.like((await site.status()).upstreams[1], { name: 'app-2', mode: 'draining' });
});
