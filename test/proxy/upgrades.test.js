import { connect, createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import test from 'ava';
import { authority } from '../support/certificates.js';
import { proxyFor, rawRig, settles } from '../support/proxy.js';
import { OK, serve } from '../support/servers.js';
import { until } from '../support/wait.js';
import { chunk, get, head, parseMessage, post, rawClient } from '../support/wire.js';

const offer = (protocols) => ['Connection: Upgrade', `Upgrade: ${protocols}`];
const accept = (protocol) => head('HTTP/1.1 101 Switching Protocols', ...offer(protocol));

/** Switches once the text satisfies `when`, and otherwise only records. */
async function switchingApp(t, when, onEnd = (socket) => socket.end()) {
  const seen = { text: '' };
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    let switched = false;
    socket.setEncoding('latin1').on('end', () => (switched ? onEnd(socket) : socket.end()));
    socket.on('data', (data) => {
      seen.text += data;
      if (switched || !when(seen.text)) return;
      switched = true;
      (seen.socket = socket).write(`${accept('tcp')}hello`);
    });
  });
  return { ...(await serve(t, server)), seen };
}

const large = 'x'.repeat(500_000);
const hasHead = (text) => text.includes('\r\n\r\n');

for (const [what, framing, sent, body] of [
  ['no body', [], '', ''],
  ['a small body', ['Content-Length: 2'], '{}', '{}'],
  ['a large body', [`Content-Length: ${large.length}`], large, large],
  ['a chunked body', ['Transfer-Encoding: chunked'], `${chunk(large)}0\r\nSum: 1\r\n\r\n`, large],
]) {
  for (const [moment, when] of [
    ['after', parseMessage],
    ['ahead of', hasHead],
  ]) {
    test(`a POST with ${what} is upgraded by a 101 ${moment} its end`, async (t) => {
      const upstream = await switchingApp(t, when);
      const client = rawClient(t, await proxyFor(t, [upstream]));
      client.send(post('/attach', ...offer('tcp'), ...framing) + sent.slice(0, -1));
      if (when === hasHead) await until(() => upstream.seen.socket);
      t.is((await client.send(`${sent.slice(-1)}early`).answer()).get('upgrade'), 'tcp');
      await client.send(' late').sees('hello');
      await until(() => upstream.seen.text.endsWith('late'));
      const request = parseMessage(upstream.seen.text);
      t.like(request, { line: 'POST /attach HTTP/1.1', rest: 'early late' });
      t.true(request.body === body);
      t.deepEqual(request.trailers, sent.includes('Sum') ? [['Sum', '1']] : []);
    });
  }
}

test('an upgrade may wait to be asked for its body', async (t) => {
  const upstream = await switchingApp(t, parseMessage);
  const client = rawClient(t, await proxyFor(t, [upstream]));
  client.send(post('/', ...offer('tcp'), 'Expect: 100-continue', 'Content-Length: 2'));
  await until(() => hasHead(upstream.seen.text));
  for (const socket of upstream.sockets) socket.write(head('HTTP/1.1 100 Continue'));
  t.is((await client.answer()).status, 100);
  t.is((await client.send('{}').answer()).status, 101);
});

test('an upstream that switches early and then leaves gives 502', async (t) => {
  const upstream = await switchingApp(t, hasHead);
  const client = rawClient(t, await proxyFor(t, [upstream]));
  client.send(post('/', ...offer('tcp'), 'Content-Length: 100000'));
  const socket = await until(() => upstream.seen.socket);
  socket.resetAndDestroy();
  await until(() => client.send('x').text);
  t.is((await client.answer()).status, 502);
});

test('a declined offer splices nothing', async (t) => {
  const { client, upstream } = await rawRig(t);
  const next = get('/next', 'Ringway-Home: forged');
  client.send(`${post('/', ...offer('DERP'), 'Content-Length: 2')}{}${next}`);
  t.deepEqual([(await client.answer()).body, (await client.answer()).body], ['ok', 'ok']);
  t.deepEqual(
    upstream.requests.map(({ body, get }) => [body, get('upgrade'), get('ringway-home')]),
    [
      ['{}', 'DERP', undefined],
      ['', undefined, undefined],
    ],
  );
});

for (const [offered, passed, chosen, status] of [
  ['SPDY/3.1, other', 'SPDY/3.1, other', 'spdy/3.1', 101],
  ['SPDY/3.1', 'SPDY/3.1', 'SPDY/3', 502],
  ['h2c, tcp', 'tcp', 'h2c', 502],
  ['tcp', 'tcp', 'tcp, h2c', 502],
  ['TLS/1.2, HTTP/1.1', undefined, undefined, 200],
  ['H2C, h2, HTTP/2.0, h2c;x', undefined, undefined, 200],
]) {
  test(`an offer of ${offered} that is met with ${chosen ?? 'an answer'} ends in ${status}`, async (t) => {
    const { client, upstream } = await rawRig(t, chosen ? accept(chosen) : OK);
    t.is((await client.send(get('/', ...offer(offered))).answer()).status, status);
    t.is(upstream.requests[0].get('upgrade'), passed);
  });
}

for (const secure of [false, true]) {
  const rig = async (t, onEnd) => {
    const upstream = await switchingApp(t, parseMessage, onEnd);
    const { ca, issue } = secure ? authority(t) : {};
    const proxy = await proxyFor(t, [upstream], { tls: issue?.('127.0.0.1').files });
    const options = { host: '127.0.0.1', port: new URL(proxy.url).port, ca, allowHalfOpen: true };
    const client = rawClient(t, proxy, (secure ? connectTls : connect)(options));
    await client.send(post('/', ...offer('tcp'))).answer();
    return { upstream, proxy, client };
  };
  const over = secure ? 'TLS' : 'TCP';

  test(`over ${over}, output goes on after the client's input has ended`, async (t) => {
    const { proxy, client } = await rig(t, (socket) => socket.end(large));
    client.socket.end('input');
    await client.ends();
    t.true(client.text === `hello${large}`);
    await settles(proxy);
  });

  test(`over ${over}, input goes on after the upstream's output has ended`, async (t) => {
    const { upstream, proxy, client } = await rig(t);
    upstream.seen.socket.end();
    await until(() => client.socket.readableEnded);
    client.socket.end('input');
    await until(() => upstream.sockets.size === 0);
    t.true(upstream.seen.text.endsWith('input'));
    await settles(proxy);
  });
}
