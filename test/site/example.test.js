// Runs config/site.yaml on a real process. Only its addresses are replaced.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { request as overTls } from 'node:https';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import test from 'ava';
import { authority } from '../support/certificates.js';
import { keys, request } from '../support/client.js';
import { ROOT, save, scratchFolder } from '../support/files.js';
import { clientOf, grpcApp, metadata, secureWay } from '../support/grpc.js';
import { CLI, launch, listening } from '../support/processes.js';
import { app, echo, serve } from '../support/servers.js';
import { echoSockets, openSocket } from '../support/websocket.js';

const CLIENT = '203.0.113.7';

/** A TCP balancer that says that every client is CLIENT. */
function balancerTo(t, url) {
  const server = createServer((client) => {
    const proxy = connect(new URL(url).port, '127.0.0.1').on('error', () => client.destroy());
    proxy.write(`PROXY TCP4 ${CLIENT} 192.0.2.1 40000 443\r\n`);
    client
      .pipe(proxy)
      .pipe(client)
      .on('close', () => proxy.destroy());
  });
  return serve(t, server);
}

function answer(incoming, response) {
  response.setHeader('server', 'app');
  if (incoming.url === '/login') response.setHeader('set-cookie', `sid=${randomUUID()}`);
  if (incoming.url === '/old')
    response.setHeader('location', `http://127.0.0.1:${incoming.socket.localPort}/new`);
  echo(incoming, response);
}

test('the example site serves its web app, API, gRPC, sockets and challenges', async (t) => {
  const folder = scratchFolder(t);
  const { ca, issue } = authority(t);
  for (const name of ['example.com', 'api.example.com']) {
    const { cert, key } = issue(name);
    save(join(folder, `${name}.pem`), cert);
    save(join(folder, `${name}.key`), key);
  }
  let config = readFileSync(join(ROOT, 'config/site.yaml'), 'utf8');
  const kinds = { 3000: 'web', 4000: 'api', 50051: 'rpc', 5000: 'chat', 8402: 'acme' };
  for (const [address, last, port] of config.matchAll(/\b(?:10|127)\.0\.\d\.(\d):(\d+)/g)) {
    const name = `${kinds[port]}-${last}`;
    const server = kinds[port] === 'rpc' ? await grpcApp(t, name) : await app(t, name, answer);
    if (kinds[port] === 'chat') echoSockets(server.server, name);
    config = config.replace(address, server.entry.url);
  }
  config = config
    .replace(/0\.0\.0\.0:\d+/g, '127.0.0.1:0')
    .replace('10.0.255.0/24', '127.0.0.1')
    .replace('admin: {}', 'admin: { listen: 0 }');
  const file = save(join(folder, 'site.yaml'), config);
  const env = { RINGWAY_HEALTH_TIMEOUT: '20s', RINGWAY_TIMEOUTS_CONNECT: '20s' };
  const run = await listening(launch(t, process.execPath, [CLI, 'start', '-c', file], { env }));
  const secure = await balancerTo(t, run.url);
  const plain = await balancerTo(t, (await run.logged('listening')).redirect);

  const get = (host, path, headers) =>
    new Promise((resolve, reject) => {
      const where = { host: '127.0.0.1', port: secure.port, servername: host, ca, agent: false };
      overTls({ ...where, path, headers: { host, ...headers } }, async (response) => {
        resolve({ headers: response.headers, got: JSON.parse(await text(response)) });
      })
        .on('error', reject)
        .end();
    });

  for (let user = 0; user < 8; user++) {
    const { headers } = await get('example.com', '/login');
    const page = await get('example.com', '/', {
      cookie: headers['set-cookie'][0],
      'x-real-ip': 'forged',
    });
    t.regex(headers['x-app'], /^web/);
    t.like(page, {
      headers: {
        'x-app': headers['x-app'],
        server: undefined,
        'strict-transport-security': 'max-age=31536000',
      },
      got: { headers: { 'x-real-ip': CLIENT } },
    });
  }

  const moved = await get('api.example.com', '/v1/old', { 'x-tenant': 'acme' });
  t.regex(moved.headers['x-app'], /^api/);
  t.deepEqual([moved.got.url, moved.headers.location], ['/old', 'https://api.example.com/v1/new']);

  const client = clientOf(t, `127.0.0.1:${secure.port}`, secureWay(ca, 'api.example.com'));
  const serverFor = (tenant) =>
    new Promise((resolve) =>
      client.unary('who', metadata({ 'x-tenant': tenant }), (error, said) =>
        resolve(error ?? said.split(' ')[0]),
      ),
    );
  const servers = await Promise.all(keys(30).map(serverFor));
  t.deepEqual([...new Set(servers)].sort(), ['rpc-1', 'rpc-2']);
  t.deepEqual(await Promise.all(keys(30).map(serverFor)), servers);

  const socket = await openSocket(
    t,
    { url: `wss://127.0.0.1:${secure.port}` },
    { path: '/chat', ca, servername: 'example.com' },
  );
  t.regex(`${socket.app} ${await socket.echo('hi')}`, /^chat-\d hi$/);

  for (const host of ['example.com', 'api.example.com']) {
    const options = { headers: { host }, agent: false };
    t.is((await request(plain, options)).status, 301);
    t.is(
      (await request(plain, { ...options, path: '/.well-known/acme-challenge/x' })).app,
      'acme-1',
    );
  }
  t.is((await run.status()).pools.length, 5);
});
