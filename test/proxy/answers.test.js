import { createServer } from 'node:net';
import test from 'ava';
import { request } from '../support/client.js';
import { proxyFor, rawRig, stateOf } from '../support/proxy.js';
import { app, OK, serve } from '../support/servers.js';
import { until } from '../support/wait.js';
import { chunk, get, head, post, rawClient, utf8 } from '../support/wire.js';

const ok = (...fields) => head('HTTP/1.1 200 OK', ...fields);
const CHUNKED = 'Transfer-Encoding: chunked';

test('status, reason and fields arrive as sent, less the hop-by-hop ones', async (t) => {
  const disposition = `attachment; filename="${utf8('résumé 日本')}"`;
  const fields = [
    'Content-Length: 2',
    'Set-Cookie: a=1',
    'X-Empty:',
    'Set-Cookie: b=2',
    `Content-Disposition: ${disposition}`,
  ];
  const hop = [
    'Connection: x-hop',
    'X-Hop: 1',
    'Keep-Alive: timeout=9',
    'Proxy-Authenticate: Basic',
    'Upgrade: h2',
  ];
  const { client } = await rawRig(
    t,
    `${head('HTTP/1.1 799 Tr\xe8s bien', ...fields, ...hop, 'Date: then')}ok`,
  );
  const answer = await client.send(get('/')).answer();
  t.is(answer.line, 'HTTP/1.1 799 Tr\xe8s bien');
  t.deepEqual(answer.fields, [
    ['Set-Cookie', 'a=1'],
    ['X-Empty', ''],
    ['Set-Cookie', 'b=2'],
    ['Content-Disposition', disposition],
    ['Date', 'then'],
    ['Content-Length', '2'],
    ['Keep-Alive', 'timeout=75'],
    ['Connection', 'keep-alive'],
  ]);
});

test('interim answers pass in order, an unasked 100 too, but not to HTTP/1.0', async (t) => {
  const link = '</a.css>; rel=preload, </b.js>; rel=preload';
  const interim =
    head('HTTP/1.1 103 Early Hints', `Link: ${link}`) +
    head('HTTP/1.1 100 Continue') +
    head('HTTP/1.1 102 Processing');
  const { client, proxy } = await rawRig(t, interim + OK);
  t.is((await client.send(get('/')).answer()).get('link'), link);
  for (const status of [100, 102, 200]) t.is((await client.answer()).status, status);
  t.is((await rawClient(t, proxy).send(head('GET / HTTP/1.0')).answer()).status, 200);
});

test('status 109 is itself', async (t) => {
  const { client } = await rawRig(t, head('HTTP/1.1 109 Odd') + OK);
  t.is((await client.send(get('/')).answer()).status, 109);
});

test('a body that looks like a 100 is left alone', async (t) => {
  const body = 'HTTP/1.1 100 Continue\r\n\r\n';
  const { client } = await rawRig(t, ok(`Content-Length: ${body.length}`) + body);
  t.is((await client.send(get('/')).answer()).body, body);
});

test('trailers follow a chunked body, and are dropped where they cannot', async (t) => {
  const { client, proxy } = await rawRig(t, (socket, { line }) => {
    if (line.includes('/length')) socket.write(`${ok('Trailer: Sum', 'Content-Length: 2')}ok`);
    else if (line.startsWith('HEAD')) socket.write(ok('Trailer: Sum', CHUNKED));
    else
      socket.write(`${ok('Trailer: Sum', CHUNKED)}${chunk('ok')}0\r\nSum: 1\r\nSum: \xe9\r\n\r\n`);
  });
  t.like(await client.send(get('/')).answer(), {
    body: 'ok',
    trailers: [
      ['Sum', '1'],
      ['Sum', '\xe9'],
    ],
  });
  t.is((await client.send(get('/length')).answer()).body, 'ok');
  t.is(
    (await client.send(head('HEAD / HTTP/1.1', 'Host: a')).answer({ bodiless: true })).status,
    200,
  );
  const old = await rawClient(t, proxy).send(head('GET / HTTP/1.0', 'TE: chunked')).answer();
  t.is(old.body, 'ok');
  t.is(old.get('transfer-encoding'), undefined);
});

for (const [method, status] of [
  ['HEAD', 200],
  ['GET', 204],
  ['GET', 304],
  ['HEAD', 304],
]) {
  test(`a ${status} to ${method} keeps its Content-Length and has no body`, async (t) => {
    const { client, proxy } = await rawRig(
      t,
      head(`HTTP/1.1 ${status} Fine`, 'Content-Length: 1234'),
    );
    for (let turn = 0; turn < 3; turn++) {
      const answer = await client
        .send(head(`${method} / HTTP/1.1`, 'Host: a'))
        .answer({ bodiless: true });
      t.like(answer, { status, rest: '' });
      t.is(answer.get('content-length'), '1234');
    }
    t.is((await stateOf(proxy)).counts.failures, 0);
  });
}

test("a body ended by close does not close the client's connection", async (t) => {
  const { client } = await rawRig(t, (socket) => socket.end(`${head('HTTP/1.0 200 OK')}all of it`));
  for (let turn = 0; turn < 2; turn++)
    t.is((await client.send(get('/')).answer()).body, 'all of it');
});

test('an HTTP/1.0 client may keep its connection alive', async (t) => {
  const { client } = await rawRig(t);
  for (let turn = 0; turn < 2; turn++) {
    t.is((await client.send(head('GET / HTTP/1.0', 'Connection: keep-alive')).answer()).body, 'ok');
  }
});

test("an event stream's head goes out before its first event, and no event waits", async (t) => {
  let stream;
  const { client } = await rawRig(t, (socket) =>
    (stream = socket).write(ok('X-Name: \xe9', CHUNKED)),
  );
  await client.send(get('/')).sees('\r\n\r\n');
  t.regex(client.text, /X-Name: \xe9\r\n/);
  for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
    stream.write(chunk(event));
    await client.sees(event);
  }
});

for (const [framing, start, cut] of [
  ['of known length', `${ok('Content-Length: 99')}part`, 'end'],
  ['in chunks', ok(CHUNKED) + chunk('part'), 'end'],
  [
    'in chunks on a last connection',
    ok(CHUNKED, 'Connection: close') + chunk('part'),
    'resetAndDestroy',
  ],
  ['ended by close', `${ok()}part`, 'resetAndDestroy'],
]) {
  test(`a broken body ${framing} reaches the client as broken`, async (t) => {
    let socket;
    const { client, proxy } = await rawRig(t, (upstream) => (socket = upstream).write(start));
    await client.send(get('/')).sees('part');
    socket[cut]();
    await t.throwsAsync(client.answer(), { message: /^closed after/ });

    const old = rawClient(t, proxy).send(head('GET / HTTP/1.0'));
    await old.sees('part');
    socket[cut]();
    await old.ends();
    t.true(old.text.includes('Content-Length: 99') || old.error?.code === 'ECONNRESET');
  });
}

for (const [what, bytes] of Object.entries({
  'no HTTP': 'hello\r\n\r\n',
  'two lengths': `${ok('Content-Length: 1', 'Content-Length: 2')}ab`,
  'a length and chunks': `${ok('Content-Length: 1', CHUNKED)}0\r\n\r\n`,
  'a coding that was not asked for': `${ok('Transfer-Encoding: gzip, chunked')}0\r\n\r\n`,
  'a control character in a field': ok('X-A: a\x00b', 'Content-Length: 0'),
  'a space in a name': ok('X A: b', 'Content-Length: 0'),
  'a huge head': ok(`X-A: ${'a'.repeat(100_000)}`, 'Content-Length: 0'),
  'a switch of protocols': head('HTTP/1.1 101 Switching', 'Connection: upgrade', 'Upgrade: x'),
  'a bare 101': head('HTTP/1.1 101 Switching'),
  'status 099': head('HTTP/1.1 099 Low', 'Content-Length: 0'),
})) {
  test(`an answer with ${what} becomes a 502`, async (t) => {
    const { client } = await rawRig(t, bytes);
    const answer = await client.send(get('/')).answer();
    t.is(answer.status, 502);
    t.regex(answer.get('proxy-status'), /^ringway; error=http_/);
  });
}

test('a reset right behind the data of a body ended by close is no proper end', async (t) => {
  const { client } = await rawRig(t, (socket) =>
    socket.write(`${ok()}part`, () => socket.resetAndDestroy()),
  );
  await t.throwsAsync(client.send(get('/')).answer(), { message: /^closed after/ });
});

test('bytes after an answer never reach the next request', async (t) => {
  const { client } = await rawRig(t, `${OK}${ok('Content-Length: 6')}poison`);
  for (let turn = 0; turn < 3; turn++) t.is((await client.send(get('/')).answer()).body, 'ok');
});

test('an early answer reaches a client that is still uploading, whose connection lives on', async (t) => {
  const upstream = await app(t, 'a', ({ method }, response) =>
    response.writeHead(method === 'POST' ? 413 : 200).end('no'),
  );
  const client = rawClient(t, await proxyFor(t, [upstream]));
  t.is((await client.send(`${post('/', 'Content-Length: 4000001')}x`).answer()).status, 413);
  t.is((await client.send('x'.repeat(4_000_000) + get('/')).answer()).status, 200);
});

test('an early answer survives the reset that follows it', async (t) => {
  const refusal = head('HTTP/1.1 413 Too Large', 'Content-Length: 0', 'Connection: close');
  const server = createServer((socket) =>
    socket.once('data', () => socket.write(refusal, () => socket.destroy())),
  );
  const proxy = await proxyFor(t, [await serve(t, server)]);
  for (let turn = 0; turn < 10; turn++) {
    const client = rawClient(t, proxy).send(
      post('/', 'Content-Length: 4000000', 'Connection: close') + 'x'.repeat(4_000_000),
    );
    t.is((await client.answer()).status, 413);
  }
});

test('slow readers get whole bodies from an upstream that closes behind them', async (t) => {
  const body = 'x'.repeat(6_000_000);
  const { proxy, upstream } = await rawRig(t, (socket) =>
    socket.end(ok(`Content-Length: ${body.length}`) + body),
  );
  const clients = [1, 2, 3].map(() => rawClient(t, proxy).send(get('/', 'Connection: close')));
  for (const { socket } of clients) socket.pause();
  await until(() => upstream.requests.length === 3);
  t.is((await request(proxy)).body.length, body.length);
  for (const client of clients) {
    client.socket.resume();
    await client.ends();
    t.is((await client.answer()).body.length, body.length);
  }
});

test('a 426 keeps the protocols that it asks for', async (t) => {
  const demand = ['Upgrade: websocket', 'Connection: Upgrade', 'Content-Length: 0'];
  const { client } = await rawRig(t, head('HTTP/1.1 426 Upgrade Required', ...demand));
  const answer = await client.send(get('/')).answer();
  t.is(answer.get('upgrade'), 'websocket');
  t.regex(answer.all('connection').join(), /Upgrade/);
  t.is((await client.send(get('/')).answer()).status, 426);
});

for (const lengths of [['1', '2'], ['2', '2'], ['2, 2']]) {
  test(`an answer with the lengths ${lengths.join(' and ')} is a protocol error`, async (t) => {
    const { client } = await rawRig(t, `${ok(...lengths.map((n) => `Content-Length: ${n}`))}ab`);
    t.regex((await client.send(get('/')).answer()).get('proxy-status'), /=http_protocol_error;/);
  });
}

for (const [given, sent] of [
  [[], 'private'],
  [['Cache-Control: public, max-age=600'], 'private, max-age=600'],
  [
    ['cache-control: S-MaxAge=9', 'Cache-Control: no-cache="a, public"'],
    'private, no-cache="a, public"',
  ],
  [['Cache-Control: private="X-A, X-B", no-store'], 'private, no-store'],
  [
    ['CDN-Cache-Control: max-age=9', 'Surrogate-Control: max-age=9', 'X-Accel-Expires: 9'],
    'private',
  ],
]) {
  test(`an issued cookie makes ${JSON.stringify(given)} unfit for a shared cache`, async (t) => {
    const settings = { key: 'cookie:route', missingKey: 'issue-cookie' };
    const { client } = await rawRig(t, ok(...given, 'Content-Length: 0'), settings);
    const caching = ({ fields }) =>
      fields.map((f) => f.join(': ')).filter((f) => /control|expires/i.test(f));
    t.deepEqual(caching(await client.send(get('/')).answer()), [`Cache-Control: ${sent}`]);
    t.deepEqual(caching(await client.send(get('/', 'Cookie: route=1')).answer()), given);
  });
}
