import test from 'ava';
import { RetryBudget } from '../../dist/routing/retries.js';
import { keys, request, servers, tally } from '../support/client.js';
import { proxyFor, rawRig } from '../support/proxy.js';
import { app, apps, OK, rawApp } from '../support/servers.js';
import { until } from '../support/wait.js';
import { chunk, get, head, post, rawClient } from '../support/wire.js';

/** A proxy whose every key tries `first`, and then an upstream that echoes. */
async function withSpare(t, first, settings) {
  const spare = await app(t, 'spare');
  return proxyFor(t, [first, { ...spare.entry, backup: true }], settings);
}

test('a request that reached nobody goes on whole, whatever its method and size', async (t) => {
  const dead = await app(t, 'dead');
  const proxy = await withSpare(t, dead);
  dead.stop();
  const body = 'x'.repeat(3_000_000);
  const answer = await request(proxy, { key: 'a', method: 'POST', body });
  t.is(answer.json().body.length, body.length);
  t.is(answer.json().headers['ringway-home'], 'dead');
});

for (const [method, size, status] of [
  ['GET', 0, 200],
  ['DELETE', 0, 200],
  ['PUT', 1000, 200],
  ['PUT', 200_000, 502],
  ['POST', 0, 502],
  ['PATCH', 10, 502],
]) {
  test(`a ${method} of ${size} bytes that got no answer ends in ${status}`, async (t) => {
    const first = await rawApp(t, (socket) => socket.resetAndDestroy());
    const body = 'x'.repeat(size);
    const answer = await request(await withSpare(t, first), { key: 'a', method, body });
    t.is(answer.status, status);
    t.is(first.requests.length, 1);
    if (status === 200) t.is(answer.json().body, body);
    else t.notRegex(JSON.stringify(answer), /127\.0\.0\.1/);
  });
}

test('a streamed PUT is replayed from its start', async (t) => {
  const first = await app(t, 'first', (request) =>
    request.once('data', () => request.socket.destroy()),
  );
  const proxy = await withSpare(t, first);
  const client = rawClient(t, proxy);
  client.send(head('PUT / HTTP/1.1', 'Host: a', 'Transfer-Encoding: chunked') + chunk('one'));
  await until(async () => (await proxy.status()).upstreams[1].counts.inFlight === 1);
  client.send(`${chunk('two')}0\r\n\r\n`);
  t.regex((await client.answer()).body, /"body":"onetwo"/);
});

test('nothing is sent again once a byte of an answer has come', async (t) => {
  const first = await rawApp(t, (socket) => socket.end('HTTP/1.1 2'));
  t.is((await request(await withSpare(t, first), { key: 'a' })).status, 502);
});

// A proxy each, since one that has met a stale connection reuses the next only briefly.
for (const [does, second, status, sent] of [
  ['a GET goes to the same upstream again', get('/2'), 200, ['/1', '/2', '/2']],
  ['a POST fails', post('/2', 'Content-Length: 0'), 502, ['/1', '/2']],
]) {
  test(`on a stale connection, ${does}`, async (t) => {
    const used = new WeakSet();
    const answerOnce = (socket) =>
      used.has(socket) ? socket.destroy() : used.add(socket) && socket.write(OK);
    const { client, upstream } = await rawRig(t, answerOnce, {
      timeouts: { upstreamKeepAlive: '1m' },
    });
    t.is((await client.send(get('/1')).answer()).status, 200);
    t.is((await client.send(second).answer()).status, status);
    t.deepEqual(
      upstream.requests.map(({ line }) => line.split(' ')[1]),
      sent,
    );
  });
}

for (const attempts of [0, 1, 2]) {
  test(`retry.attempts: ${attempts} allows that many further upstreams`, async (t) => {
    const tried = [];
    const upstreams = await apps(
      t,
      4,
      ({ socket }) => tried.push(socket.localPort) && socket.destroy(),
    );
    await request(await proxyFor(t, upstreams, { retry: { attempts } }), { key: 'a' });
    t.is(tried.length, 1 + attempts);
    t.is(new Set(tried).size, 1 + attempts);
  });
}

test('the budget runs out when an upstream drops every request', async (t) => {
  const proxy = await withSpare(t, await rawApp(t, (socket) => socket.destroy()));
  const counts = tally(await servers(proxy, keys(200)));
  t.true(counts.spare >= 40 && counts[502] >= 100, JSON.stringify(counts));
});

test("the budget's floor covers all that was in flight when an upstream died", async (t) => {
  const first = await rawApp(t, () => first.requests.length === 100 && first.stop());
  const proxy = await withSpare(t, first, { retry: { budget: '0%' } });
  const answers = await Promise.all(keys(100).map((key) => request(proxy, { key })));
  t.deepEqual(tally(answers.map(({ app }) => app)), { spare: 100 });
});

test('the budget is a share of the last ten seconds, above its floor', (t) => {
  const budget = new RetryBudget();
  const allowed = (now) => keys(1000).filter(() => budget.spend(0.2, 1, now)).length;
  for (let i = 0; i < 500; i++) budget.noteRequest(30, 0);
  t.deepEqual([allowed(1), allowed(9000), allowed(10_000)], [130, 0, 10]);
});
