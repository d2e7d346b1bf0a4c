// Pools in real processes: their state, an upgrade, the commands and the log.
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { siteFor } from '../state/site.js';
import { keys, request, servers } from '../support/client.js';
import { ringway } from '../support/processes.js';

const USERS = keys(40);
const API = { path: '/api', agent: false };

function poolsFor({ apps }, count) {
  const upstreams = apps.toReversed().slice(0, count);
  return { api: { match: { path: '/api' }, upstreams: upstreams.map(({ entry }) => entry) } };
}

test("each pool's sessions and modes outlive a kill and an upgrade", async (t) => {
  const site = await siteFor(t);
  const first = await site.start();
  const web = await site.logIn();
  site.configure({ pools: poolsFor(site, 2) });
  t.regex((await site.command('reload')).stdout, /The pool api is added/);
  const homes = await servers(site, USERS, API);
  t.regex((await site.command('drain', 'app-4')).stdout, /app-4 keeps \d+ live sessions/);

  await first.kill();
  site.grow();
  site.configure({ pools: poolsFor(site, 4) });
  await site.start();
  const check = async () => {
    t.deepEqual([await site.lost(web), await servers(site, USERS, API)], [0, homes]);
    const drained = (await site.status()).pools.map(({ upstreams }) =>
      upstreams.filter(({ mode }) => mode === 'draining').map(({ name }) => name),
    );
    t.deepEqual(drained, [[], ['app-4']]);
  };
  await check();
  t.is((await site.command('upgrade')).code, 0);
  await check();
});

test('the commands and the access log know pools', async (t) => {
  const site = await siteFor(t, { log: { access: true } });
  const pools = poolsFor(site, 3);
  pools.api.key = { query: 'doc' };
  site.configure({ pools });
  const run = await site.start();
  const { app } = await request(site, { path: '/api?doc=plans-2031' });
  t.like(await run.logged('request'), { pool: 'api', target: '/api?doc=REDACTED' });

  const [old, next] = [join(site.folder, 'old.yaml'), site.file];
  copyFileSync(next, old);
  const [status, why, located, ambiguous] = await Promise.all([
    site.command('status'),
    site.command('locate', '--url', 'https://example.com/api/x'),
    site.command('locate', '--pool', 'api', 'plans-2031'),
    site.command('disable', 'app-2'),
  ]);
  t.regex(
    status.stdout,
    /Pool default, for any host and path[^]*app-1[^]*Pool api, for \/api[^]*app-4/,
  );
  t.regex(why.stdout, /^api\tits path is under \/api/);
  t.is(located.stdout, `plans-2031\t${app}\n`);
  t.regex(ambiguous.stderr, /several pools .* --pool/);
  t.regex(
    (await site.command('drain', 'app-2', '--pool', 'default', '--wait')).stdout,
    /is drained/,
  );

  site.configure({ pools: { api: { ...pools.api, upstreams: pools.api.upstreams.slice(1) } } });
  const plan = await ringway(t, ['plan', old, next, '--max-moved', '10%']);
  t.regex(
    plan.stdout,
    /In the pool api, 3\d\.\d% of keys move[^]*of 1 live session[^]*No key moves within any other pool/,
  );
  t.regex(plan.stderr, /in the pool api would move/);

  site.configure({ pools: { api: { ...pools.api, match: { path: '/v2' } } } });
  t.like(await ringway(t, ['plan', old, next, '--max-moved', '10%']), {
    code: 1,
    stderr: 'some requests change pool, so all their keys would move\n',
  });
});
