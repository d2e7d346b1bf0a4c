import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import autocannon from 'autocannon';
import { WebSocket } from 'ws';
import { until } from '../../test/support/wait.js';
import { cpuClock, proxyCpuClock, residentMegabytes } from './machine.js';
import { quantile } from './report.js';

export const KEYS = 16_384;
const LONGEST_SECONDS = 1200;

/** Each connection goes round its own part of the keys. `record` gets each latency, in ms. */
export async function httpLoad(
  url,
  {
    connections = 64,
    method = 'GET',
    path = '/',
    headers = { 'content-type': 'text/plain' },
    body,
    gently = false,
  },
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
        headers: { 'x-key': `session-${next++}`, ...headers },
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

/** Keeps so many calls of `send` under way. Each resolves to whether it was answered well. */
function inLanes(count, send, record, fail) {
  let running = true;
  let turn = 0;
  const lanes = Array.from({ length: count }, async (_, lane) => {
    for (const end = Date.now() + LONGEST_SECONDS * 1000; running && Date.now() < end;) {
      const start = performance.now();
      if (await send(`session-${turn++ % KEYS}`, lane)) record(performance.now() - start);
      else fail();
    }
  });
  return () => {
    running = false;
    return Promise.all(lanes);
  };
}

/** autocannon has no HTTP/2 either. Eight streams share each connection. */
export async function http2Load(url, { connections = 8, tls }, record, fail) {
  const sessions = Array.from({ length: connections }, () => connectHttp2(url, { ca: tls.ca }));
  await Promise.all(sessions.map((session) => once(session, 'connect')));
  const send = (key, lane) =>
    new Promise((resolve) => {
      const stream = sessions[lane % connections].request({ 'x-key': key }).resume();
      stream.on('error', () => resolve(false));
      stream.on('response', (head) => stream.on('end', () => resolve(head[':status'] === 200)));
    });
  const stop = inLanes(8 * connections, send, record, fail);
  return () => stop().then(() => sessions.forEach((session) => session.destroy()));
}

/** A new connection for each request, which the proxy closes. */
export function oneShotLoad(url, { connections = 64 }, record, fail) {
  const { port } = new URL(url);
  const send = (key) =>
    new Promise((resolve) => {
      let good = false;
      const socket = connect(port, '127.0.0.1').on('error', () => {});
      socket.once('data', (data) => (good = data.latin1Slice(9, 12) === '200'));
      socket.on('close', () => resolve(good));
      socket.write(`GET / HTTP/1.1\r\nHost: site\r\nX-Key: ${key}\r\nConnection: close\r\n\r\n`);
    });
  return inLanes(connections, send, record, fail);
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
