import autocannon from 'autocannon';
import { cpuClock, proxyCpuClock } from '../support/machine.js';

export const CONNECTIONS = 64;

/** Sends one request for each key, as fast as the proxy takes them. */
export async function flood(proxy, keys, { redis, upstreams }) {
  const clocks = [
    () => performance.now() / 1000,
    proxyCpuClock(proxy),
    cpuClock([redis.pid()]),
    cpuClock([process.pid, upstreams.child.pid, redis.pid()]),
  ];
  let next = 0;
  const setupRequest = (request) => ({ ...request, headers: { 'x-key': keys[next++] } });
  const starts = clocks.map((clock) => clock());
  const result = await autocannon({
    url: proxy.url,
    connections: CONNECTIONS,
    amount: keys.length,
    bailout: 1,
    sampleInt: 5, // It sees that it is done only when it takes a sample.
    requests: [{ setupRequest }],
  });
  const [elapsed, proxyCpu, redisCpu, loadCpu] = clocks.map((clock, i) => clock() - starts[i]);
  if (result['2xx'] !== keys.length)
    throw new Error(`${proxy.name} served ${result['2xx']} of ${keys.length} requests`);
  return {
    rate: keys.length / elapsed,
    proxyMicroseconds: (proxyCpu * 1e6) / keys.length,
    redisMicroseconds: (redisCpu * 1e6) / keys.length,
    proxyBusy: proxyCpu / elapsed,
    loadBusy: loadCpu / elapsed,
  };
}
