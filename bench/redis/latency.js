import { request } from '../../test/support/client.js';
import { quantile } from '../support/report.js';

/**
 * Sends one request at a time, each key to every proxy in turn, so that whatever else the machine
 * does falls on all alike. Gives each proxy's microseconds.
 */
export async function latencies(proxies, keys) {
  const times = new Map(proxies.map((proxy) => [proxy, []]));
  for (const [index, key] of keys.entries()) {
    for (const proxy of index % 2 ? proxies : proxies.toReversed()) {
      const start = performance.now();
      const { status } = await request(proxy, { key });
      times.get(proxy).push((performance.now() - start) * 1000);
      if (status !== 200) throw new Error(`${proxy.name} answered ${status}`);
    }
  }
  return [...times.values()].map((all) => ({ p50: quantile(all, 0.5), p99: quantile(all, 0.99) }));
}
