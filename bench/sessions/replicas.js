// Pairs of Ringway replicas. Each pair has its own Redis, if any. Its `urls` are the first replica's
// alone, so that the second knows only what the store tells it, until a scene has it `spread` them.
import { callAdmin, tally } from '../../test/support/client.js';
import { reservePort } from '../../test/support/servers.js';
import { startRedis } from '../support/redis-server.js';
import { startProxyProcess } from './proxy-process.js';
import { startRelay } from './relay.js';
import { BY_COOKIE, BY_HEADER, COOKIE_STORE, HEADER_USERS, ringway, TIMEOUT } from './ringway.js';

export const HOLDS_IN_REDIS = 'ringway:v1:holds';

const pair =
  (checkout, settings) =>
  async (t, upstreams, { relayed }) => {
    const redis = settings.hold ? undefined : await startRedis(t);
    async function startReplica(upstreams, database = 0) {
      const listen = await reservePort();
      const program = ringway(checkout, {
        hold: redis && { store: `${redis.url}/${database}` },
        admin: { listen },
        timeouts: { connect: TIMEOUT },
        ...settings,
      });
      const proxy = await startProxyProcess(t, program, upstreams);
      return { ...proxy, adminUrl: `http://127.0.0.1:${listen}` };
    }

    const relay = relayed && (await startRelay(t, await reservePort(), relayed.host));
    const detour = (upstreams) =>
      upstreams.map((app) => (app === relayed ? { name: app.name, host: relay.host } : app));
    const first = await startReplica(upstreams);
    const second = await startReplica(detour(upstreams));
    const urls = [...first.urls];
    return {
      urls,
      first,
      second,
      redis,
      relay,
      startReplica,
      spread: () => urls.push(...second.urls),
      reload: (upstreams) =>
        Promise.all([first.reload(upstreams), second.reload(detour(upstreams))]),
      miscounted: redis && (() => miscounted(first, redis)),
    };
  };

/** How far the counts that `drain --wait` goes by are from the holds that Redis really has. */
async function miscounted(replica, redis) {
  const { upstreams } = (await callAdmin(replica, 'GET', '/api/status')).json();
  const held = tally((await redis.ask('HVALS', HOLDS_IN_REDIS)).map((hold) => hold.split(' ')[1]));
  return upstreams.reduce(
    (sum, { name, counts }) => sum + Math.abs(counts.holds - (held[name] ?? 0)),
    0,
  );
}

export const replicaPairs = (checkout) => [
  {
    name: 'Redis',
    about: "two replicas on one Redis, keyed by the app's cookie",
    ours: true,
    store: 'redis',
    program: 'redis-server',
    quickScenes: ['refused', 'databases', 'drain'],
    start: pair(checkout, BY_COOKIE),
  },
  {
    name: 'Redis/header',
    about: 'the same, keyed by X-User; half logged in before the third app joined',
    ours: true,
    store: 'redis',
    program: 'redis-server',
    ...HEADER_USERS,
    quickScenes: ['flush', 'evict', 'redis-restart'],
    start: pair(checkout, BY_HEADER),
  },
  {
    name: 'Cookie',
    about: "two replicas with hold.store: cookie and one secret, keyed by the app's cookie",
    ours: true,
    store: 'cookie',
    quickScenes: ['unreachable'],
    start: pair(checkout, { ...BY_COOKIE, ...COOKIE_STORE }),
  },
];
