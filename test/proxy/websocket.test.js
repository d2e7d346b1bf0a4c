import { once } from 'node:events';
import test from 'ava';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { keys, servers } from '../support/client.js';
import { proxyProcess } from '../support/processes.js';
import { proxyFor, rawRig, settles, stateOf } from '../support/proxy.js';
import { apps, rawApp } from '../support/servers.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { chunk, get, handshake, head, rawClient, utf8 } from '../support/wire.js';

const accept = (...fields) =>
  head('HTTP/1.1 101 Switching Protocols', 'Connection: Upgrade', 'Upgrade: websocket', ...fields);

test("a WebSocket reaches its key's upstream, carries messages, and is counted", async (t) => {
  const proxy = await proxyFor(t, await socketApps(t, 3), { key: ['header:x-key', 'query:k'] });
  const users = keys(9, 'a@b');
  const sockets = await Promise.all(
    users.map((user) => openSocket(t, proxy, { path: `/?k=${encodeURIComponent(user)}` })),
  );
  t.deepEqual(
    sockets.map(({ app }) => app),
    await servers(proxy, users),
  );
  const large = 'é'.repeat(2_000_000);
  t.true((await sockets[0].echo(large)) === large);

  const { upstreams } = await proxy.status();
  t.is(
    upstreams.reduce((sum, { counts }) => sum + counts.tunnels, 0),
    9,
  );
  t.is(
    upstreams.reduce((sum, { counts }) => sum + counts.requests, 0),
    18,
  );
  for (const socket of sockets) socket.close(4000);
  t.is((await once(sockets[8], 'close'))[0], 4000);
  await settles(proxy);
});

test('a handshake follows the header rules in both directions', async (t) => {
  const answer = `${accept('Set-Cookie: a=1', 'Set-Cookie: b=2', `X-Name: ${utf8('é')}`, 'Keep-Alive: 1')}early`;
  const settings = { key: 'cookie:route', missingKey: 'issue-cookie', debugHeaders: true };
  const { client, upstream } = await rawRig(t, answer, settings);
  const fields = [
    'X-A: 1',
    'X-A: \xe9',
    'Connection: x-hop',
    'X-Hop: 1',
    'Trailer: x',
    'X-Forwarded-For: 192.0.2.1',
    'Ringway-Home: x',
  ];
  const accepted = await client.send(handshake('/a//b\\c?%zz', ...fields)).answer();
  const [request] = upstream.requests;
  t.is(request.line, 'GET /a//b\\c?%zz HTTP/1.1');
  t.deepEqual(
    ['host', 'x-a', 'x-hop', 'x-forwarded-for', 'ringway-home', 'connection'].map(request.all),
    [['site'], ['1', '\xe9'], [], ['127.0.0.1'], [], ['Upgrade']],
  );
  t.regex(accepted.all('set-cookie').join(' '), /^a=1 b=2 route=/);
  t.deepEqual(['x-name', 'keep-alive', 'ringway-upstream'].map(accepted.get), [
    utf8('é'),
    undefined,
    `127.0.0.1:${upstream.port}`,
  ]);
  await client.sees('early');
});

test('a handshake fails over, and its failed connects eject', async (t) => {
  const upstreams = await socketApps(t, 2);
  const proxy = await proxyFor(t, upstreams);
  upstreams[0].stop();
  for (const key of keys(20)) t.is((await openSocket(t, proxy, { key })).app, 'app-2');
  t.is((await stateOf(proxy, 'app-1')).health, 'down');
  upstreams[1].stop();
  const answer = await rawClient(t, proxy).send(handshake('/')).answer();
  t.is(answer.status, 502);
  t.regex(answer.get('proxy-status'), /connection_refused/);
});

test('a handshake that is dropped unanswered is retried', async (t) => {
  const first = await rawApp(t, (socket) => socket.resetAndDestroy());
  const [spare] = await socketApps(t, 1);
  const socket = await openSocket(t, await proxyFor(t, [first, { ...spare.entry, backup: true }]), {
    key: 'a',
  });
  t.is(await socket.echo('hi'), 'hi');
});

test('a refusal is relayed whole, and what follows it is a request like any other', async (t) => {
  const refusal = `${head('HTTP/1.1 401 Unauthorized', 'Transfer-Encoding: chunked')}${chunk('who?')}0\r\n\r\n`;
  const { client, upstream, proxy } = await rawRig(t, refusal);
  const answer = await client.send(handshake('/') + get('/next', 'Ringway-Home: forged')).answer();
  t.like(answer, { status: 401, body: 'who?' });
  t.is((await client.answer()).status, 401);
  await settles(proxy);
  t.deepEqual(
    [upstream.requests[1].line, upstream.requests[1].all('ringway-home')],
    ['GET /next HTTP/1.1', []],
  );
});

for (const [what, answer, status] of [
  ['a switch to another protocol', accept().replace('websocket', 'h2c'), 502],
  ['a bare 101', head('HTTP/1.1 101 Switching'), 502],
  ['an unknown coding', head('HTTP/1.1 403 No', 'Transfer-Encoding: gzip, chunked'), 502],
  [
    'stray bytes after a refusal',
    `${head('HTTP/1.1 403 No', 'Content-Length: 2')}no and more`,
    403,
  ],
]) {
  test(`a handshake answered with ${what} ends in ${status}`, async (t) => {
    const { client } = await rawRig(t, answer);
    t.is((await client.send(handshake('/')).answer()).status, status);
  });
}

test('bytes sent before the 101 reach the upstream, and do not hide a client that leaves', async (t) => {
  const { client, upstream, proxy } = await rawRig(
    t,
    (socket, { line }) => line.includes('/open') && socket.write(accept()),
  );
  t.is((await client.send(handshake('/open') + get('/early')).answer()).status, 101);
  await until(() => upstream.requests[1]?.line === 'GET /early HTTP/1.1');
  const leaver = rawClient(t, proxy).send(`${handshake('/')}early`);
  await until(() => upstream.requests.length === 3);
  leaver.socket.destroy();
  await until(() => upstream.sockets.size === 1);
});

test('a handshake waits for the answers before it', async (t) => {
  const large = head('HTTP/1.1 200 OK', 'Content-Length: 3000000') + 'x'.repeat(3_000_000);
  const { client } = await rawRig(t, (socket, request) =>
    socket.write(request.get('upgrade') ? accept() : large),
  );
  client.send(get('/') + handshake('/'));
  t.deepEqual([(await client.answer()).status, (await client.answer()).status], [200, 101]);
});

test('a handshake with a bad target or no key is refused', async (t) => {
  const { client, proxy } = await rawRig(t, accept(), { missingKey: 'reject' });
  t.is((await client.send(handshake('http://[/', 'X-Key: a')).answer()).status, 400);
  t.is((await rawClient(t, proxy).send(handshake('/')).answer()).status, 400);
});

for (const leave of ['destroy', 'resetAndDestroy']) {
  for (const [stage, answer] of [
    ['before', () => {}],
    ['after', accept()],
  ]) {
    test(`a client's ${leave} ${stage} the 101 frees the upstream`, async (t) => {
      const { client, upstream, proxy } = await rawRig(t, answer);
      client.send(handshake('/'));
      await until(() => upstream.requests.length > 0 && (stage === 'before' || client.text));
      client.socket[leave]();
      await until(() => upstream.sockets.size === 0);
      await t.notThrowsAsync(settles(proxy));
    });
  }

  test(`an upstream's ${leave} closes the client`, async (t) => {
    const { client, upstream, proxy } = await rawRig(t, accept());
    t.is((await client.send(handshake('/')).answer()).status, 101);
    for (const socket of upstream.sockets) socket[leave]();
    await client.ends();
    await settles(proxy);
  });
}

test('an unanswered handshake gets 504, and a silent tunnel is closed', async (t) => {
  const silent = await rawRig(t, () => {}, { timeouts: { response: '100ms' } });
  t.is((await silent.client.send(handshake('/')).answer()).status, 504);
  const open = await rawRig(t, accept(), { timeouts: { tunnel: '100ms' } });
  t.is((await open.client.send(handshake('/')).answer()).status, 101);
  await open.client.ends();
  await until(() => open.upstream.sockets.size === 0);
});

test('a tunnel prints no deprecation warning', async (t) => {
  const proxy = await proxyProcess(t, await socketApps(t, 1));
  t.is(await (await openSocket(t, proxy)).echo('hi'), 'hi');
  await proxy.kill('SIGTERM');
  t.is(proxy.stderr, '');
});

test("Socket.IO's handshake, polling and upgrade stay on one of three servers", async (t) => {
  const upstreams = await apps(t, 3);
  const errors = [];
  for (const { server, name } of upstreams) {
    const sockets = new Server(server);
    sockets.on('connection', (socket) => socket.on('who', (reply) => reply(name)));
    sockets.engine.on('connection_error', ({ message }) => errors.push(message));
  }
  const proxy = await proxyFor(t, upstreams, { key: { query: 'user' } });
  const visit = async (user) => {
    const socket = io(proxy.url, { query: { user }, forceNew: true, reconnection: false });
    t.teardown(() => socket.close());
    t.is(socket.io.engine.transport.name, 'polling');
    const first = await socket.emitWithAck('who');
    await until(() => socket.io.engine.transport.name === 'websocket');
    t.is(await socket.emitWithAck('who'), first);
    return first;
  };
  t.is(new Set(await Promise.all(keys(15).map(visit))).size, 3);
  t.deepEqual(errors, []);
});
