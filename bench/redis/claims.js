// Claims made straight on Redis by Ringway's own store, as another replica would make them.
import { RedisStore } from '../../dist/holds/redis-store.js';
import { digestOf } from '../../dist/holds/store.js';
import { cpuClock } from '../support/machine.js';

/** As many as a replica reports at once. */
export const BATCH = 500;

/** Gives a function that claims keys, `batch` to a call, and gives Redis's µs of CPU for each. */
export async function connectClaims(t, redis, settings, hosts) {
  const store = new RedisStore({ ...settings, max: null, prefix: 'ringway:' }, () => {});
  t.teardown(() => store.close());
  await store.start();
  const clock = cpuClock([redis.pid()]);

  return async (keys, batch, traits) => {
    const start = clock();
    for (let from = 0; from < keys.length; from += batch) {
      const claims = keys.slice(from, from + batch).map((key) => {
        const digest = digestOf(key);
        return { digest, upstream: hosts[digest.charCodeAt(0) % hosts.length], ...traits };
      });
      if ((await store.claim(claims)).includes(null)) throw new Error('Redis refused a hold');
    }
    return ((clock() - start) * 1e6) / keys.length;
  };
}
