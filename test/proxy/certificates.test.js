import { once } from 'node:events';
import { mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect as connectTcp } from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { connect, createSecureContext } from 'node:tls';
import test from 'ava';
import fc from 'fast-check';
import { serverNameIn } from '../../dist/listener/client-hello.js';
import { authority } from '../support/certificates.js';
import { save, scratchFolder } from '../support/files.js';
import { proxyProcess } from '../support/processes.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { rawApp } from '../support/servers.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { get, rawClient } from '../support/wire.js';

const EC = { type: 'ec' };
const addressOf = ({ url }) => ({ host: '127.0.0.1', port: Number(new URL(url).port) });

/** One request on a new connection. `served` says whether an upstream answered it. */
function visit(proxy, options) {
  const seen = { served: false };
  const socket = connect({ ...addressOf(proxy), rejectUnauthorized: false, ...options }, () => {
    const { subject, modulus } = socket.getPeerCertificate();
    seen.name = subject?.CN;
    seen.type = modulus ? 'rsa' : 'ec';
    seen.resumed = socket.isSessionReused();
    socket.write(get('/', 'Connection: close'));
  });
  socket.on('session', (session) => (seen.session = session));
  socket.on('data', (data) => (seen.served ||= String(data).startsWith('HTTP/1.1 200')));
  socket.on('error', () => {});
  return new Promise((resolve) => socket.on('close', () => resolve(seen)));
}

function helloFor(servername) {
  return new Promise((resolve) => {
    connect({ socket: new Duplex({ read() {}, write: resolve }), servername });
  });
}

/** The same message, in records of at most this size. */
function inRecords(record, size) {
  const parts = [];
  for (let at = 5; at < record.length; at += size) {
    const part = record.subarray(at, at + size);
    parts.push(record.subarray(0, 3), Buffer.of(part.length >> 8, part.length & 255), part);
  }
  return Buffer.concat(parts);
}

test('a name gets its own certificate, or a wildcard, or the first', async (t) => {
  const { issue, issueWith } = authority(t);
  const certificates = [
    issueWith(EC, 'first.test'),
    issueWith(EC, '*.shop.test'),
    issueWith(EC, 'WWW.shop.test', 'shop.test'),
    issue('rsa.test'),
    issueWith(EC, 'late.test', 'shop.test'),
  ].map(({ files }) => files);
  const proxy = await proxyFor(t, [await rawApp(t)], { tls: { certificates } });
  for (const [servername, name] of [
    ['a.shop.test', '*.shop.test'],
    ['A.Shop.Test.', '*.shop.test'],
    ['www.shop.test', 'WWW.shop.test'],
    ['shop.test.', 'WWW.shop.test'],
    ['rsa.test', 'rsa.test'],
    ['a.b.shop.test', 'first.test'],
    ['unknown', 'first.test'],
    [undefined, 'first.test'],
  ]) {
    for (const maxVersion of ['TLSv1.2', 'TLSv1.3'])
      t.like(await visit(proxy, { servername, maxVersion }), { name, served: true }, servername);
  }
});

test('with an RSA and an ECDSA certificate for a name, a client gets the one it can use', async (t) => {
  const { issueWith } = authority(t);
  const certificates = ['site', 'rsa.test'].flatMap((name) =>
    ['rsa', 'ec'].map((type) => issueWith({ type, file: name + type }, name).files),
  );
  const proxy = await proxyFor(t, [await rawApp(t)], { tls: { certificates } });
  for (const servername of [undefined, 'site', 'rsa.test']) {
    const name = servername ?? 'site';
    for (const [type, sigalgs] of Object.entries({ rsa: 'RSA-PSS+SHA256', ec: 'ECDSA+SHA256' }))
      t.like(await visit(proxy, { servername, sigalgs }), { name, type, served: true });
  }
});

test('a hello may come in pieces, and what is no hello or never ends is closed', async (t) => {
  const { issueWith } = authority(t);
  const tls = { certificates: ['a', 'b'].map((name) => issueWith(EC, name).files) };
  const proxy = await proxyFor(t, [await rawApp(t)], { tls });
  const wire = connectTcp({ ...addressOf(proxy), noDelay: true });
  t.teardown(() => wire.destroy());
  const socket = new Duplex({
    read() {},
    async write(chunk, _, done) {
      for (let at = 0; at < chunk.length; at += 7, await turn())
        wire.write(chunk.subarray(at, at + 7));
      done();
    },
  });
  wire.on('data', (data) => socket.push(data)).on('error', () => {});
  wire.on('close', () => socket.destroy());
  t.like(await visit(proxy, { socket, servername: 'b' }), { name: 'b', served: true });

  await rawClient(t, proxy).send(get('/')).ends();
  const hasty = await proxyFor(t, [await rawApp(t)], { tls, timeouts: { clientHeaders: '50ms' } });
  await rawClient(t, hasty).send('\x16\x03\x01').ends();
});

test("a hello's name is found however it is cut, and no damage to it throws", async (t) => {
  const hello = await helloFor('shop.test');
  t.is(serverNameIn(await helloFor(undefined)), '');
  t.is(serverNameIn(Buffer.of(22, 3, 1, 255, 255)), '');
  t.is(serverNameIn(inRecords(hello, 1)), '');
  const damage = fc.array(fc.tuple(fc.nat(200), fc.nat(255)));
  fc.assert(
    fc.property(fc.integer({ min: 40, max: 600 }), fc.nat(), damage, (size, cut, changes) => {
      const bytes = inRecords(hello, size);
      t.is(serverNameIn(bytes), 'shop.test');
      t.is(serverNameIn(bytes.subarray(0, cut % bytes.length)), undefined);
      for (const [at, value] of changes) bytes[at] = value;
      t.notThrows(() => serverNameIn(bytes));
    }),
    { seed: 1, numRuns: 300 },
  );
});

/** To `openSocket`, `key` is the routing key. */
const openSecureSocket = (t, proxy, { servername, ...options }) =>
  openSocket(t, proxy, { servername, secureContext: createSecureContext(options) });

function mutual(t) {
  const [ours, theirs] = [authority(t), authority(t, 'Other CA')];
  const identity = ({ cert, key }) => ({ cert, key });
  const certificates = ['a', 'b'].map((name) => ours.issueWith(EC, name).files);
  return {
    ours,
    theirs,
    tls: { certificates, clientCa: ours.file },
    member: identity(ours.issueWith(EC, 'member')),
    former: identity(ours.issueWith({ ...EC, ends: Date.now() - 60_000 }, 'former')),
    stranger: identity(theirs.issueWith(EC, 'stranger')),
  };
}

test('clientCa holds under every name and version, and when a session is resumed', async (t) => {
  const { tls, member, former, stranger } = mutual(t);
  const proxy = await proxyFor(t, [await rawApp(t)], { tls });
  for (const servername of ['a', 'b', 'unknown', undefined]) {
    for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
      const options = { servername, maxVersion };
      const { served, session } = await visit(proxy, { ...options, ...member });
      t.true(served);
      t.like(await visit(proxy, { ...options, session }), { served: true, resumed: true });
      for (const identity of [{}, former, stranger]) {
        const { served, session } = await visit(proxy, { ...options, ...identity });
        t.false(served);
        if (session) t.false((await visit(proxy, { ...options, session })).served);
      }
    }
  }
});

test('clientCa holds over HTTP/2 and WebSocket', async (t) => {
  const { ours, tls, member, stranger } = mutual(t);
  const proxy = await proxyFor(t, await socketApps(t, 1), { tls });
  const options = { ca: ours.ca, servername: 'b' };
  const statusFor = (identity) =>
    new Promise((resolve) => {
      const session = connectHttp2(proxy.url, { ...options, ...identity }).on('error', () => {});
      t.teardown(() => session.destroy());
      const stream = session.request().on('error', () => {});
      stream.on('response', (headers) => resolve(headers[':status'])).on('close', resolve);
    });
  t.is(await statusFor(member), 200);
  t.is(await (await openSecureSocket(t, proxy, { ...options, ...member })).echo('hi'), 'hi');
  for (const identity of [{}, stranger]) {
    t.is(await statusFor(identity), undefined);
    await t.throwsAsync(openSecureSocket(t, proxy, { ...options, ...identity }));
  }
});

test('a reload that drops an authority ends its sessions, connections and handshakes', async (t) => {
  const { ours, theirs, tls, member, stranger } = mutual(t);
  const upstreams = await socketApps(t, 1);
  const proxy = await proxyFor(t, upstreams, { tls });
  const trust = (...roots) => {
    save(tls.clientCa, roots.map(({ ca }) => ca).join(''));
    return proxy.reload(settingsFor(upstreams, { tls, log: { level: 'silent' } }));
  };
  const options = { ca: ours.ca, servername: 'b', ...member };
  const early = connectTcp(addressOf(proxy));
  await once(early, 'connect');
  const webSocket = await openSecureSocket(t, proxy, options);
  const http2 = connectHttp2(proxy.url, options).on('error', () => {});
  await once(http2, 'remoteSettings');

  await trust(ours, theirs);
  t.is(await webSocket.echo('still here'), 'still here');
  const { session } = await visit(proxy, options);
  t.true((await visit(proxy, { servername: 'b', session })).served);

  await trust(theirs);
  t.false((await visit(proxy, { ...options, session })).served);
  t.false((await visit(proxy, { ...options, socket: early })).served);
  t.true((await visit(proxy, { servername: 'b', ...stranger })).served);
  await until(() => webSocket.readyState === webSocket.CLOSED && http2.destroyed);
});

test('workers tell of refusals, and take up files that are renewed through links', async (t) => {
  const { ours, theirs, tls, member, stranger } = mutual(t);
  const live = join(scratchFolder(t), 'live');
  mkdirSync(live);
  const link = (part, { files }) => {
    symlinkSync(files[part], join(live, 'next'));
    renameSync(join(live, 'next'), join(live, part));
    return join(live, part);
  };
  const [old, renewed] = ['old', 'renewed'].map((name) => ours.issueWith(EC, name, 'shop'));
  tls.certificates.push({ cert: link('cert', old), key: link('key', old) });
  const proxy = await proxyProcess(t, [await rawApp(t)], { tls, workers: 2 });
  const shop = (identity) => visit(proxy, { servername: 'shop', ...identity });

  for (const identity of [{}, stranger]) t.false((await shop(identity)).served);
  await proxy.logged('client-refused', ({ error }) => error === 'NO_CERTIFICATE');
  await proxy.logged('client-refused', ({ error }) => error.startsWith('UNABLE_TO'));

  link('cert', renewed);
  t.regex((await proxy.logged('reload-failed')).errors[0], /certificates\[2].key: .* not the key/);
  t.like(await shop(member), { name: 'old', served: true });
  link('key', renewed);
  await proxy.logged('reload');
  for (const seen of await Promise.all([member, member].map(shop)))
    t.like(seen, { name: 'renewed', served: true });

  save(tls.clientCa, theirs.ca);
  await until(async () => (await shop(stranger)).served);
});
