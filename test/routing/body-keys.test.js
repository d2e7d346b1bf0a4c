import assert from 'node:assert/strict';
import { once } from 'node:events';
import test from 'ava';
import fc from 'fast-check';
import { createPlacement } from '../../dist/index.js';
import { JsonFields, JsonScanner } from '../../dist/routing/json-scanner.js';
import { callAdmin, keys, request } from '../support/client.js';
import { proxyFor, rawRig, settingsFor } from '../support/proxy.js';
import { app, apps, OK, rawApp } from '../support/servers.js';
import { until } from '../support/wait.js';
import { chunk, post, rawClient, utf8 } from '../support/wire.js';

const key = { json: 'user' };
const STRICT = { key, missingKey: 'reject', admin: { listen: 0 } };
const CHUNKED = 'Transfer-Encoding: chunked';
const lengthOf = (body) => `Content-Length: ${body.length}`;
const send = (proxy, body) => request(proxy, { method: 'POST', body });

async function misses(proxy) {
  const { body } = await callAdmin(proxy, 'GET', '/metrics');
  const lines = body.matchAll(/^ringway_keyless_bodies_total\{.*cause="(\w+)".*\} ([1-9]\d*)$/gm);
  return Object.fromEntries([...lines].map(([, cause, count]) => [cause, Number(count)]));
}

function scan(name, text, sizes = [Infinity]) {
  const scanner = new JsonScanner(new JsonFields([name]), false);
  const bytes = Buffer.from(text);
  for (let at = 0, turn = 0; at < bytes.length; turn++)
    scanner.read(bytes.subarray(at, (at += sizes[turn % sizes.length])), () => false);
  return [scanner.found.get(name), scanner.outcome];
}

/** Every value in a tree, by its dotted path. */
function fieldsOf(parent, prefix = '', fields = new Map()) {
  for (const [name, value] of Object.entries(parent)) {
    fields.set(prefix + name, value);
    if (value && typeof value === 'object') fieldsOf(value, `${prefix}${name}.`, fields);
  }
  return fields;
}

test('the scanner finds what JSON.parse finds, however the text is split', (t) => {
  const name = fc.constantFrom('a', 'b', '0', 'é');
  const awkward = fc.constantFrom('a', '"', '\\', '\n', '{', ',', 'é', '😀', '\ufeff', '\ud800');
  const { parent } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(fc.string({ unit: awkward }), name, fc.double(), fc.constantFrom(null, true)),
      tie('parent'),
    ),
    parent: fc.oneof(fc.dictionary(name, tie('value')), fc.array(tie('value'), { maxLength: 3 })),
  }));
  const sizes = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 });
  let found = 0;
  const property = fc.property(parent, sizes, fc.nat(2), (json, sizes, indent) => {
    const text = JSON.stringify(json, null, indent);
    const fields = fieldsOf(JSON.parse(text));
    for (const field of new Set([...fields.keys(), 'a', '0', 'a.b', '1.a'])) {
      const value = fields.get(field);
      const expected = ['string', 'number'].includes(typeof value) ? utf8(`${value}`) : undefined;
      if (expected) found++;
      assert.deepEqual(scan(field, text, sizes), [expected, 'ended']);
    }
  });
  fc.assert(property, { seed: 15, numRuns: 300 });
  t.true(found > 300);
});

for (const [text, expected] of [
  ['{"user":12345678901234567890}', ['12345678901234567890', 'ended']],
  ['{"user":"first","user":"second"}', ['first', 'ended']],
  ['{"us\\u0065r":"\\ud83d\\ude00"}', [utf8('😀'), 'ended']],
  ['{"user":"\ufeffé\ufeff"}', [utf8('\ufeffé\ufeff'), 'ended']],
  ['\ufeff {"user":"a"}', ['a', 'ended']],
  ['{}{"user":"a"}', [undefined, 'ended']],
  ['"user"', [undefined, 'malformed']],
  ['['.repeat(65), [undefined, 'malformed']],
]) {
  test(`${text.replaceAll('\ufeff', '<BOM>')} is scanned alike whole and byte by byte`, (t) => {
    t.deepEqual(scan('user', text), expected);
    t.deepEqual(scan('user', text, [1]), expected);
  });
}

test('of a long value, the first 16 KiB are the key', (t) => {
  t.is(scan('user', JSON.stringify({ user: 'é'.repeat(20_000) }))[0], utf8('é'.repeat(8192)));
});

test('the field decides the upstream, and the first source in the list wins', async (t) => {
  const upstreams = await apps(t, 4);
  const proxy = await proxyFor(t, upstreams, { key: [{ json: 'messages.0.id' }, key] });
  const placement = createPlacement(settingsFor(upstreams));
  const pad = 'x'.repeat(100_000);
  for (const user of keys(6, 'zoë')) {
    for (const json of [
      { pad, user },
      { user: 'other', pad, messages: [{ id: user }] },
    ]) {
      const answer = await send(proxy, JSON.stringify(json));
      t.is(answer.app, placement.locate(user));
      t.true(answer.json().body === JSON.stringify(json));
    }
  }
});

test('the upstream gets every byte, wherever the body is split', async (t) => {
  const { upstream, client } = await rawRig(t, OK, STRICT);
  const body = `${utf8('{ "é":[1], "user" : "zoë", "z":0}')}\xff\r\n`;
  for (let at = 1; at < body.length; at++) {
    const pieces = [body.slice(0, at), body.slice(at)];
    // The interim answer shows that the first piece has been read by itself.
    client.send(post('/', lengthOf(body), 'Expect: 100-continue') + pieces[0]);
    t.is((await client.answer()).status, 100);
    t.is((await client.send(pieces[1]).answer()).status, 200);
    t.like(upstream.requests.at(-1), { body });
    t.is(upstream.requests.at(-1).get('content-length'), `${body.length}`);

    await client
      .send(`${post('/', CHUNKED)}${pieces.map(chunk).join('')}0\r\nSum: 1\r\n\r\n`)
      .answer();
    t.like(upstream.requests.at(-1), { body, trailers: [['Sum', '1']] });
  }
  t.is(upstream.requests.length, 2 * (body.length - 1));
});

test('a long body whose field comes last is ended properly, in either framing', async (t) => {
  const { upstream, client } = await rawRig(t, OK, STRICT);
  const body = JSON.stringify({ pad: 'x'.repeat(900_000), user: 'a' });
  const sent = [post('/', lengthOf(body)) + body, post('/', CHUNKED) + chunk(body) + chunk('')];
  for (const bytes of [...sent, ...sent]) {
    t.is((await client.send(bytes).answer()).status, 200);
    t.true(upstream.requests.at(-1).body === body);
  }
});

test('a body in chunks of one byte arrives whole', async (t) => {
  const { upstream, client } = await rawRig(t, OK, STRICT);
  const body = JSON.stringify({ before: 'x'.repeat(500), user: 'a', after: 'y'.repeat(500) });
  await client.send(post('/', CHUNKED) + [...body, ''].map(chunk).join('')).answer();
  t.is(upstream.requests[0].body, body);
});

test('a client that waits for 100 Continue is told once, by the proxy', async (t) => {
  const { upstream, client } = await rawRig(t, OK, STRICT);
  const body = '{"user":"a"}';
  t.is((await client.send(post('/', lengthOf(body), 'Expect: 100-continue')).answer()).status, 100);
  t.is((await client.send(body).answer()).status, 200);
  t.is(upstream.requests[0].get('expect'), undefined);
});

for (const [title, settings, start] of [
  ['once the field has come', { key }, '{"user":"a",'],
  ['once a field that does not match has come', { key: { ...key, match: '(b)' } }, '{"user":"a",'],
  ['once limits.keyBody has come', { key, limits: { keyBody: 16 } }, '{"other":"012345'],
  ['once it is plainly not JSON', { key }, '--boundary'],
  ['at once if an earlier source has a key', { key: ['host', key] }, '{"a'],
  ['at once if no source is json', {}, '{"a'],
]) {
  test(`a body goes on ${title}`, async (t) => {
    const { upstream, client } = await rawRig(t, OK, settings);
    const body = `${start}the rest`;
    client.send(post('/', lengthOf(body)) + start);
    await until(() => upstream.seen.bytes > 0);
    await client.send('the rest').answer();
    t.is(upstream.requests[0].body, body);
  });
}

test('a body that was searched is sent whole to the next upstream', async (t) => {
  const [dead, spare] = await apps(t, 2);
  const proxy = await proxyFor(t, [dead, { ...spare.entry, backup: true }], STRICT);
  dead.stop();
  const body = JSON.stringify({ pad: 'x'.repeat(300_000), user: 'a', more: 'y'.repeat(300_000) });
  t.true((await send(proxy, body)).json().body === body);
});

test('a small PUT is sent again when its upstream hangs up', async (t) => {
  const broken = await rawApp(t, (socket) => socket.destroy());
  const spare = await app(t, 'spare');
  const proxy = await proxyFor(t, [broken, { ...spare.entry, backup: true }], STRICT);
  const body = '{"user":"a"}';
  t.is((await request(proxy, { method: 'PUT', body })).json().body, body);
  t.is(broken.requests[0].body, body);
});

test('bodies without a key are counted by cause, and pass unchanged', async (t) => {
  const settings = { key, admin: { listen: 0 }, limits: { keyBody: 32 } };
  const proxy = await proxyFor(t, await apps(t, 1), settings);
  const late = JSON.stringify({ pad: 'x'.repeat(32), user: 'a' });
  for (const body of [
    late,
    'user=a',
    '{"a":',
    '{}',
    '{"user":null}',
    '{"user":""}',
    '{"user":1}',
    '',
  ])
    t.is((await send(proxy, body)).json().body, body);
  t.deepEqual(await misses(proxy), { too_long: 1, not_json: 2, no_field: 3 });
});

test('a field counts if it ends within limits.keyBody', async (t) => {
  const proxy = await proxyFor(t, await apps(t, 1), { ...STRICT, limits: { keyBody: 16 } });
  t.is((await send(proxy, '{"user":"123456"}')).status, 200);
  t.is((await send(proxy, '{"user":"1234567"}')).status, 400);
});

test('a body that stalls before its field gets 408, and troubles no upstream', async (t) => {
  const { upstream, client } = await rawRig(t, OK, { key, timeouts: { clientHeaders: '1s' } });
  t.is((await client.send(`${post('/', 'Content-Length: 99')}{"a":`).answer()).status, 408);
  t.is(upstream.seen.bytes, 0);
});

test('limits.bodySize applies during the search', async (t) => {
  const { client } = await rawRig(t, OK, { key, limits: { bodySize: 100 } });
  t.is((await client.send(post('/', CHUNKED) + chunk(' '.repeat(101))).answer()).status, 413);
});

test('a reload during the search loses nothing of the body', async (t) => {
  const { upstream, proxy, client } = await rawRig(t, OK, { key });
  const body = '{"user":"a"}';
  await client.send(post('/', lengthOf(body), 'Expect: 100-continue') + body.slice(0, 4)).answer();
  await proxy.reload(settingsFor([upstream], { log: { level: 'silent' } }));
  t.is((await client.send(body.slice(4)).answer()).status, 200);
  t.is(upstream.requests[0].body, body);
});

// Serial, since the room is the whole process's.
test.serial('waiting bodies share 64 MiB, which a client that leaves gives back', async (t) => {
  const upstream = await app(t, 'sink', (req, res) => req.resume().on('end', () => res.end()));
  const settings = { key, admin: { listen: 0 }, limits: { keyBody: '16MiB' } };
  const proxy = await proxyFor(t, [upstream], settings);
  const blank = ' '.repeat(14 * 2 ** 20);
  const clients = Array.from({ length: 5 }, () =>
    rawClient(t, proxy).send(post('/', `Content-Length: ${blank.length + 1}`) + blank),
  );
  await until(async () => (await misses(proxy)).no_room);
  for (const { socket } of clients) socket.destroy();
  // Were the room still taken, this would never fit.
  await until(async () => {
    await send(proxy, `${blank}{}`);
    return (await misses(proxy)).no_field;
  });
  t.deepEqual(Object.keys(await misses(proxy)).sort(), ['no_field', 'no_room']);
});

test.serial('bodies that an upstream is slow to read take up room until it has', async (t) => {
  const arrived = [];
  const upstream = await app(t, 'deaf', (req) => arrived.push(req));
  const settings = { key, admin: { listen: 0 }, limits: { keyBody: '16MiB' } };
  const proxy = await proxyFor(t, [upstream], settings);
  const body = `${' '.repeat(15 * 2 ** 20)}{"user":"a"}`;
  for (let sent = 1; sent <= 5; sent++) {
    rawClient(t, proxy).send(post('/', lengthOf(body)) + body);
    await until(() => arrived.length === sent);
  }
  t.deepEqual(await misses(proxy), { no_room: 1 });

  // Once read they take none, although they have not been answered.
  await Promise.all(arrived.map((req) => once(req.resume(), 'end')));
  rawClient(t, proxy).send(post('/', lengthOf(body)) + body);
  await until(() => arrived.length === 6);
  t.deepEqual(await misses(proxy), { no_room: 1 });
});
