// What happens to two replicas while the users browse and no app stops. Besides what any scene has:
// the one `store` that it applies to, a store whose losses are `excused`, whether it is `strict`, so
// that one logged-out page is a failure, and whether the second replica reaches app-2 by a `relay`.
import { setTimeout as sleep } from 'node:timers/promises';
import { keys, setMode } from '../../test/support/client.js';
import { apps as startPlainApps } from '../../test/support/servers.js';
import { mapConcurrently, until } from '../../test/support/wait.js';
import { HOLDS_IN_REDIS } from './replicas.js';
import { User } from './user.js';

/** The time in which a mode is promised to reach every replica. */
const MODE_MS = 2000;
const FILLER = 'x'.repeat(16_384);
const MAX_FILLERS = 2000;

const atEachSite = (play) => (stage) => Promise.all(stage.sites.map((site) => play(site, stage)));

/** Another user of that Redis fills it until the holds go, and with them whatever else chance picks. */
async function evictHolds(redis) {
  const limit = Number(await redis.info('used_memory')) + 16 * FILLER.length;
  await redis.ask('CONFIG', 'SET', 'maxmemory-policy', 'allkeys-random', 'maxmemory', limit);
  const fillers = [];
  do {
    if (fillers.length === MAX_FILLERS) throw new Error('Redis did not evict the holds');
    fillers.push(`filler-${fillers.length}`);
    await redis.ask('SET', fillers.at(-1), FILLER);
  } while (await redis.ask('EXISTS', HOLDS_IN_REDIS));
  await redis.ask('DEL', ...fillers);
}

const cutOff = (how) =>
  atEachSite(async ({ proxy }, { pause }) => {
    proxy.spread();
    // Long enough for probes to fail, and for each user to come by the second replica.
    await proxy.relay.cut(how, 1500 + 3 * pause);
  });

export const REPLICA_SCENES = [
  {
    name: 'flush',
    title: 'Redis was flushed',
    store: 'redis',
    play: atEachSite(async ({ proxy }) => {
      await proxy.redis.ask('FLUSHALL');
      proxy.spread();
    }),
  },
  {
    name: 'evict',
    title: 'Redis evicted keys under maxmemory',
    store: 'redis',
    play: atEachSite(async ({ proxy }) => {
      await evictHolds(proxy.redis);
      proxy.spread();
    }),
  },
  {
    name: 'redis-restart',
    title: 'Redis was killed, and started empty',
    store: 'redis',
    play: atEachSite(async ({ proxy }, { pause }) => {
      await proxy.redis.kill();
      proxy.spread();
      await sleep(2 * pause);
      // The worse order: the second replica's guesses arrive before what the first knows.
      await proxy.first.frozenDuring(async () => {
        await proxy.redis.start();
        await until(() => proxy.redis.ask('EXISTS', HOLDS_IN_REDIS));
      });
    }),
  },
  {
    name: 'unreachable',
    title: "One replica's connections to one app timed out",
    relay: true,
    play: cutOff('dropped'),
  },
  {
    name: 'refused',
    title: "One replica's connections to one app were refused",
    relay: true,
    // Replicas that share only a secret cannot ask each other, so a refusal is a death to them.
    excused: 'cookie',
    play: cutOff('refused'),
  },
  {
    name: 'databases',
    title: 'An app died in a pool on another database',
    store: 'redis',
    // A key that follows the other pool's move may be put right by its next report.
    strict: true,
    play: atEachSite(async ({ proxy, users }, { t }) => {
      proxy.spread();
      // Its apps have the same names as ours, as they would in a copy of the config.
      const apps = await startPlainApps(t, 3);
      const upstreams = apps.map(({ name, port }) => ({ name, host: `127.0.0.1:${port}` }));
      const [url] = (await proxy.startReplica(upstreams, 1)).urls;
      const stray = () => mapConcurrently(users, (user) => user.stray(url));
      const [doomed] = await stray();
      apps.find(({ name }) => name === doomed).stop();
      await until(async () => (await stray()).every((app) => app && app !== doomed));
    }),
  },
  {
    name: 'drain',
    title: 'One app was drained through one replica',
    store: 'redis',
    strict: true,
    play: atEachSite(async (site, { t, apps: [, app] }) => {
      const { proxy, contender, users } = site;
      proxy.spread();
      const { status, body } = await setMode(proxy.first, app.name, 'draining');
      if (status !== 200) throw new Error(`${app.name} could not be drained: ${body}`);
      await sleep(MODE_MS);
      const other = { urls: proxy.second.urls, userHeader: contender.userHeader };
      const newcomers = keys(users.length, 'newcomer').map((name) => new User(t, name, other));
      await mapConcurrently(newcomers, (user) => user.logIn());
      site.sentToDrained = newcomers.filter(({ home }) => home === app.name).length;
    }),
  },
];
