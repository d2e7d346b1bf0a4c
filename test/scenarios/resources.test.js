import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { keys, request, servers, tally } from '../support/client.js';
import { onLinux } from '../support/on-linux.js';
import { appProcess, proxyProcess } from '../support/processes.js';
import { proxyFor, QUICK_PROBES, settles } from '../support/proxy.js';
import { app, apps } from '../support/servers.js';
import { memory, openFiles } from '../support/usage.js';
import { mapConcurrently, until } from '../support/wait.js';
import { socketApps } from '../support/websocket.js';
import { chunk, get, handshake, post, rawClient } from '../support/wire.js';

const GIB = 2 ** 30;

function gibibyte() {
  return Readable.from(Array(1024).fill(Buffer.alloc(2 ** 20)));
}

/** Takes a stream more slowly than its sender can go, and counts it. */
async function readSlowly(stream) {
  let bytes = 0;
  for await (const { length } of stream) {
    if (bytes % 2 ** 27 < length) await sleep(150);
    bytes += length;
  }
  return bytes;
}

for (const direction of ['upload', 'download']) {
  onLinux(`a 1 GiB ${direction} to a slow reader adds under 64 MB`, async (t) => {
    const upstream = await app(t, 'a', async (request, response) => {
      if (request.url === '/download') gibibyte().pipe(response);
      else response.end(`${await readSlowly(request)}`);
    });
    const proxy = await proxyProcess(t, [upstream]);
    await request(proxy);
    const before = memory(proxy.child.pid, 'VmRSS');

    const outgoing = httpRequest(`${proxy.url}/${direction}`, { method: 'POST', agent: false });
    if (direction === 'upload') gibibyte().pipe(outgoing);
    else outgoing.end();
    const [response] = await once(outgoing, 'response');
    t.is(direction === 'upload' ? Number(await text(response)) : await readSlowly(response), GIB);
    const added = memory(proxy.child.pid, 'VmHWM') - before;
    t.log(`${added.toFixed(0)} MB added`);
    t.true(added < 64);
  });
}

onLinux(
  'after a storm of aborts, resets and kills, sockets and counts are back where they began',
  async (t) => {
    const mortal = await appProcess(t, 'mortal');
    const upstreams = await socketApps(t, 2, ({ url, socket }, response) => {
      if (url === '/reset') socket.resetAndDestroy();
      else if (url === '/large') response.end(Buffer.alloc(3_000_000));
      else if (url === '/half') response.write('half', () => socket.destroy());
      else if (url !== '/hang') response.end('ok');
    });
    const proxy = await proxyFor(t, [mortal, ...upstreams], { health: QUICK_PROBES });
    const before = openFiles(process.pid);

    const client = fc.record({
      message: fc.constantFrom(
        (...head) => get(...head),
        (...head) => get(...head).repeat(3),
        (...head) => handshake(...head),
        (...head) => `${post(...head, 'Content-Length: 99999')}part`,
        (...head) => post(...head, 'Transfer-Encoding: chunked') + chunk('part'),
        (...head) => get(...head).slice(0, -5),
      ),
      target: fc.constantFrom('/', '/reset', '/large', '/half', '/hang'),
      patience: fc.nat(15),
      leave: fc.constantFrom('destroy', 'resetAndDestroy'),
    });
    await mapConcurrently(
      fc.sample(client, { seed: 6, numRuns: 2000 }),
      async ({ message, target, patience, leave }, index) => {
        if (index % 700 === 200) await mortal.kill().then(mortal.restart);
        const socket = connect(new URL(proxy.url).port, '127.0.0.1').on('error', () => {});
        await once(socket, 'connect');
        socket.write(message(target, `X-Key: ${index}`));
        await sleep(patience);
        socket[leave]();
      },
    );

    await settles(proxy);
    await until(() => openFiles(process.pid) <= before);
    t.false((await servers(proxy, keys(50))).some(Number.isInteger));
  },
);

onLinux('running out of file descriptors ejects nobody', async (t) => {
  const upstreams = await apps(t, 2, (_, response) =>
    response.setHeader('connection', 'close').end(),
  );
  upstreams[1].entry.url = upstreams[1].url.replace('127.0.0.1', 'localhost');
  const health = { ...QUICK_PROBES, fall: 1 };
  const proxy = await proxyProcess(t, upstreams, { health }, { openFiles: 100 });
  const client = rawClient(t, proxy);
  await client.send(get('/')).answer();

  const hogs = [];
  const statuses = [];
  await until(async () => {
    if (hogs.length < 500) hogs.push(...keys(5).map(() => rawClient(t, proxy)));
    statuses.push((await client.send(get('/', `X-Key: ${statuses.length}`)).answer()).status);
    return tally(statuses)[503] >= 40;
  });
  for (const { socket } of hogs) socket.destroy();
  await until(async () => (await client.send(get('/')).answer()).status === 200);
  t.deepEqual(Object.keys(tally(statuses)), ['200', '503']);
  t.deepEqual(
    proxy.logs().filter(({ event }) => event === 'down'),
    [],
  );
});
