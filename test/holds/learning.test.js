import { once } from 'node:events';
import { get as httpGet } from 'node:http';
import { connect } from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { authority } from '../support/certificates.js';
import { keys, request } from '../support/client.js';
import { scratchFile } from '../support/files.js';
import { proxyProcess, ringway } from '../support/processes.js';
import { proxyFor, settingsFor, settles } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { until } from '../support/wait.js';
import { get, rawClient } from '../support/wire.js';
import { announcingApps, FORMS, LEARNING, lostSessions } from './learning-apps.js';

const PATHS = Object.keys(FORMS);
const heldKeys = async (proxy) => (await proxy.status()).holds.keys;

async function bytesOf({ url }, path) {
  const [response] = await once(httpGet(url + path, { agent: false }), 'response');
  return { coding: response.headers['content-encoding'], body: await buffer(response) };
}

/** An answer that the test writes piece by piece. */
async function openAnswer(t, path, headers) {
  let response;
  const upstreams = await apps(t, 1, ({ url }, open) =>
    url === path ? (response = open).writeHead(200, headers).flushHeaders() : open.end(),
  );
  const proxy = await proxyFor(t, upstreams, LEARNING);
  const client = rawClient(t, proxy).send(get(path));
  await until(() => response);
  return { proxy, client, response };
}

test('with hold alone, a header that is a key source is learnt, and no body is', async (t) => {
  const proxy = await proxyFor(t, await announcingApps(t), { ...LEARNING, hold: {} });
  t.deepEqual(await lostSessions(proxy, proxy, ['/header'], { count: 30 }), []);
  t.not((await lostSessions(proxy, proxy, ['/json'], { count: 30 })).length, 0);
});

for (const query of ['', '&bytewise']) {
  test(`a key is learnt from every form of answer${query && ', a byte at a time'}`, async (t) => {
    const proxy = await proxyFor(t, await announcingApps(t), LEARNING);
    t.deepEqual(await lostSessions(proxy, proxy, PATHS, { query }), []);
  });
}

test('with workers, a key is held before its client can use it', async (t) => {
  const proxy = await proxyProcess(t, await announcingApps(t), { ...LEARNING, workers: 2 });
  t.deepEqual(await lostSessions(proxy, proxy, PATHS), []);
  t.deepEqual(await lostSessions(proxy, proxy, PATHS, { query: '&bytewise' }), []);
});

const UNREADABLE = {
  '/late': (sid) => ({ body: JSON.stringify({ before: 'x'.repeat(16_384), sid }) }),
  '/late-gzip': (sid) => ({
    headers: { 'content-encoding': 'gzip' },
    body: gzipSync(JSON.stringify({ before: 'x'.repeat(5_000_000), sid })),
  }),
  '/second-value': (sid) => ({ body: `{}\n${JSON.stringify({ sid })}` }),
  '/deeper': (sid) => ({ body: JSON.stringify({ other: { sid } }) }),
  '/not-text': () => ({ body: '{"sid":{"a":"b"}}' }),
  '/empty': () => ({ body: '{"sid":""}' }),
  '/cut-short': (sid) => ({ body: `{"sid":"${sid}` }),
  '/page': (sid) => ({ headers: { 'content-type': 'text/html' }, body: JSON.stringify({ sid }) }),
  '/bad-gzip': (sid) => ({ headers: { 'content-encoding': 'gzip' }, body: `{"sid":"${sid}"}` }),
  '/bad-br': (sid) => ({ headers: { 'content-encoding': 'br' }, body: `{"sid":"${sid}"}` }),
  '/half-gzip': (sid) => ({
    headers: { 'content-encoding': 'gzip' },
    body: gzipSync(JSON.stringify({ sid })).subarray(0, 20),
  }),
  '/no-body': () => ({ headers: { 'content-encoding': 'gzip' } }),
  '/zstd': (sid) => ({ headers: { 'content-encoding': 'zstd' }, body: `{"sid":"${sid}"}` }),
  '/other-path': FORMS['/jobs'],
  '/other-path-json': (id) => ({ body: JSON.stringify({ session: { id } }) }),
  '/jobs': () => ({ headers: { location: '/elsewhere' } }),
};

for (const [title, forms, learnt] of [
  ['answers that announce keys arrive unchanged', FORMS, 2 * PATHS.length],
  ['answers that no rule can read arrive unchanged, and hold nothing', UNREADABLE, 0],
]) {
  test(title, async (t) => {
    const sent = {};
    const recording = Object.entries(forms).map(([path, form]) => [
      path,
      (sid) => (sent[sid] = form(sid)),
    ]);
    const proxy = await proxyFor(
      t,
      await announcingApps(t, Object.fromEntries(recording)),
      LEARNING,
    );
    for (const path of Object.keys(forms)) {
      for (const mode of ['whole', 'bytewise']) {
        const sid = `${path.slice(1)}-${mode}-0123456789`;
        const { coding, body } = await bytesOf(proxy, `${path}?new=${sid}&${mode}`);
        t.is(coding, sent[sid].headers?.['content-encoding'], sid);
        t.true(body.equals(Buffer.from(sent[sid].body ?? '')), sid);
      }
    }
    t.is(await heldKeys(proxy), learnt);
    await settles(proxy);
  });
}

test('an answer that mentions a held key does not move it', async (t) => {
  const proxy = await proxyFor(t, await announcingApps(t), LEARNING);
  const { app: home } = await request(proxy, { path: '/?sid=mine' });
  for (const path of ['/header', '/jobs', '/json', '/gzip']) {
    for (let turn = 0; turn < 3; turn++) {
      await request(proxy, { path: `${path}?new=mine` });
      t.is((await request(proxy, { path: '/?sid=mine' })).app, home);
    }
  }
});

test('a stream flows before its key and after it, and the key is held once it shows', async (t) => {
  const { proxy, client, response } = await openAnswer(t, '/', { 'content-type': 'text/plain' });
  for (const piece of ['0', '{"early":"a', 'b",']) {
    response.write(piece);
    await client.sees(`${piece}\r\n`);
  }
  response.write('"sid":"first');
  await request(proxy, { path: '/meanwhile' });
  t.false(client.text.includes('first'));
  response.write('-half",');
  await client.sees('-half');
  t.is(await heldKeys(proxy), 1);
  response.write('"more":"to come');
  await client.sees('to come');
});

test('a stream that no rule applies to is not kept back, even inside a value', async (t) => {
  for (const [type, piece] of [
    ['text/event-stream', 'data: {"sid":"unfinished'],
    ['application/x-ndjson', '{"line":1}\n{"sid":"unfinished'],
    ['application/json', '{"session":{"id":"unfinished'],
  ]) {
    const { proxy, client, response } = await openAnswer(t, '/', { 'content-type': type });
    response.write(piece);
    await client.sees('unfinished');
    t.is(await heldKeys(proxy), 0);
  }
});

test('an answer that breaks off inside its key breaks off for the client', async (t) => {
  const { proxy, client, response } = await openAnswer(t, '/', { 'content-type': 'text/plain' });
  response.write('{"sid":"half', () => response.destroy());
  await client.ends();
  t.false(client.text.endsWith('0\r\n\r\n'));
  await settles(proxy);
  t.is(await heldKeys(proxy), 0);
});

test('keys are learnt for an HTTP/2 client', async (t) => {
  const { ca, issue } = authority(t);
  const settings = { ...LEARNING, tls: issue('127.0.0.1').files, workers: 2 };
  const session = connect((await proxyProcess(t, await announcingApps(t), settings)).url, { ca });
  t.teardown(() => session.on('error', () => {}).destroy());
  const ask = async (path) => {
    const stream = session.request({ ':path': path });
    const [headers] = await once(stream, 'response');
    return { app: headers['x-app'], body: await buffer(stream) };
  };
  const learns = async (path, sid) => {
    const { app, body } = await ask(`${path}?new=${sid}&bytewise`);
    t.true(body.equals(Buffer.from(FORMS[path](sid).body ?? '')), path);
    t.is((await ask(`/?sid=${sid}`)).app, app, path);
  };
  await Promise.all(
    ['/header', '/json', '/long', '/gzip', '/br'].flatMap((path) =>
      keys(4, path.slice(1)).map((sid) => learns(path, sid)),
    ),
  );
});

test('a reload puts new rules to work', async (t) => {
  const upstreams = await announcingApps(t);
  const proxy = await proxyFor(t, upstreams, { ...LEARNING, hold: {} });
  await proxy.reload(settingsFor(upstreams, { ...LEARNING, log: { level: 'silent' } }));
  t.deepEqual(await lostSessions(proxy, proxy, ['/json'], { count: 20 }), []);
});

test('check refuses rules with the cookie store, and a rule that reads nothing', async (t) => {
  const cookies = { ...LEARNING.hold, store: 'cookie', secret: 's'.repeat(32) };
  for (const [hold, message] of [
    [cookies, /hold\.learn.*needs the memory store or Redis/],
    [{ learn: [{ path: '/a' }] }, /hold\.learn.*exactly one of header and json/],
  ]) {
    const file = scratchFile(t, settingsFor(['127.0.0.1:1'], { ...LEARNING, hold }));
    const { code, stdout, stderr } = await ringway(t, ['check', '-c', file]);
    t.is(code, 1);
    t.regex(stdout + stderr, message);
  }
});
