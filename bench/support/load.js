import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import autocannon from 'autocannon';
import { WebSocket } from 'ws';
import { until } from '../../test/support/wait.js';
import { cpuClock, proxyCpuClock, residentMegabytes } from './machine.js';
import { quantile } from './report.js';

const KEYS = 16_384;
const LONGEST_SECONDS = 1200;

/** Each connection goes round its own part of the keys. `record` gets each latency, in ms. */
export async function httpLoad(
  url,
  { connections = 64, method = 'GET', path = '/', body, gently = false },
  record,
  fail,
) {
  const each = Math.ceil(KEYS / connections);
  let next = 0;
  const setupClient = (client) =>
    client.setRequests(
      Array.from({ length: each }, () => ({
        method,
        path,
        body,
        headers: { 'x-key': `session-${next++}`, 'content-type': 'text/plain' },
      })),
    );
  const run = autocannon({
    url,
    connections,
    duration: LONGEST_SECONDS,
    sampleInt: 50,
    timeout: 60,
    setupClient,
    connectionRate: gently ? 1 : undefined,
  });
  run
    .on('response', (_, status, __, ms) => (status === 200 ? record(ms) : fail()))
    .on('reqError', fail);
  // A busy Node accepts one connection a turn, so it can be a while until all are in use. `gently`
  // spares a proxy that, by holding each to one request a second until then.
  const answered = new Set();
  const note = (client) => answered.add(client);
  run.on('response', note);
  await until(() => answered.size === connections, 120_000);
  run.off('response', note);
  for (const client of answered) client.rate = Infinity;
  return async () => {
    run.stop();
    await run;
  };
}

/** autocannon has no WebSocket, so `ws` sends a message whenever the last has come back. */
export async function echoLoad(url, { connections = 64 }, record, fail) {
  const message = Buffer.alloc(128);
  const open = async (_, index) => {
    const socket = new WebSocket(`${url}/echo`, {
      headers: { 'x-key': `session-${index}` },
      perMessageDeflate: false,
    });
    await once(socket.on('error', fail), 'open');
    let sent = performance.now();
    socket.on('message', () => {
      record(performance.now() - sent);
      sent = performance.now();
      socket.send(message);
    });
    return socket;
  };
  const sockets = await Promise.all(Array.from({ length: connections }, open));
  for (const socket of sockets) socket.send(message);
  return () => sockets.forEach((socket) => socket.terminate());
}

/** One round. Connections open and settle first, outside the time that counts. */
export async function measure(proxy, upstreams, scenario, seconds) {
  let [latencies, errors] = [[], 0];
  const stop = await (scenario.load ?? httpLoad)(
    proxy.url,
    scenario,
    (ms) => latencies.push(ms),
    () => errors++,
  );
  await sleep(scenario.settle ?? 200);
  const clocks = [
    () => performance.now() / 1000,
    proxyCpuClock(proxy),
    cpuClock([process.pid, upstreams.child.pid]),
  ];
  const starts = clocks.map((clock) => clock());
  latencies = [];
  await sleep(seconds * 1000);
  const [elapsed, proxyCpu, loadCpu] = clocks.map((clock, index) => clock() - starts[index]);
  const round = {
    rate: latencies.length / elapsed,
    p50: quantile(latencies, 0.5),
    p99: quantile(latencies, 0.99),
    cpuMicroseconds: (proxyCpu * 1e6) / latencies.length,
    megabytes: residentMegabytes(proxy),
    proxyBusy: proxyCpu / elapsed,
    loadBusy: loadCpu / elapsed,
    errors,
  };
  await stop();
  return round;
}
