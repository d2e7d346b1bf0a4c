import test from 'ava';
import { keys, request, servers, tally } from '../support/client.js';
import { becomes, proxyFor, QUICK_PROBES, stateOf } from '../support/proxy.js';
import { app, apps, echo } from '../support/servers.js';
import { until } from '../support/wait.js';

const KEYS = keys(60);
const keyOf = async (proxy, name) => KEYS[(await servers(proxy, KEYS)).indexOf(name)];

test('the first probes end before the listener opens', async (t) => {
  const [a, b] = await apps(t, 2);
  b.stop();
  const proxy = await proxyFor(t, [a, b], { retry: { attempts: 0 } });
  t.like(await stateOf(proxy, 'app-2'), {
    health: 'down',
    why: 'probe failed: ECONNREFUSED',
    share: 0,
  });
  t.deepEqual(tally(await servers(proxy, KEYS)), { 'app-1': 60 });
});

test('a stand-in is told the owner, who gets the key back', async (t) => {
  const upstreams = await apps(t, 3);
  const proxy = await proxyFor(t, upstreams, { health: QUICK_PROBES, debugHeaders: true });
  const key = await keyOf(proxy, 'app-2');
  upstreams[1].stop();
  await becomes(proxy, 'app-2', 'down');
  const away = await request(proxy, { key });
  t.is(away.json().headers['ringway-home'], 'app-2');
  t.is(away.headers['ringway-upstream'], away.app);

  await upstreams[1].restart();
  await becomes(proxy, 'app-2', 'up');
  const home = await request(proxy, { key, headers: { 'ringway-home': 'forged' } });
  t.is(home.app, 'app-2');
  t.is(home.json().headers['ringway-home'], undefined);
});

test('an HTTP probe is sent as configured, and judges status and body', async (t) => {
  let answer = [200, 'all good'];
  let probe;
  const side = await app(t, 'side', (request, response) => {
    probe = request;
    response.writeHead(answer[0]).end(answer[1]);
  });
  const health = {
    ...QUICK_PROBES,
    path: '/hz?x',
    port: side.port,
    method: 'post',
    status: [200, 418],
    body: 'good',
  };
  const proxy = await proxyFor(t, await apps(t, 1), {
    health: { ...health, headers: { Host: 'inner', 'X-A': 1 } },
  });
  t.like(probe, { method: 'POST', url: '/hz?x', headers: { host: 'inner', 'x-a': '1' } });

  for (const [next, verdict, why] of [
    [[302, 'good'], 'down', /status 302/],
    [[418, 'good'], 'up', /probes pass/],
    [[200, 'bad'], 'down', /lacks the text/],
    [[200, `${'.'.repeat(60_000)}good`], 'up', /probes pass/],
  ]) {
    answer = next;
    await becomes(proxy, 'app-1', verdict);
    t.regex((await stateOf(proxy)).why, why);
  }
});

test.serial('a probe that hangs times out, and the next starts only then', async (t) => {
  const probes = [];
  let overlaps = 0;
  const upstream = await app(t, 'slow', ({ socket }) => {
    // The close of one may be read in the same turn as the next, but no later.
    const earlier = [...probes];
    probes.push(socket);
    setImmediate(() => (overlaps += earlier.filter((one) => one.readable).length));
  });
  const proxy = await proxyFor(t, [upstream], {
    health: { path: '/', interval: '10ms', timeout: '100ms' },
  });
  await until(() => probes.length >= 4);
  t.is(overlaps, 0);
  t.regex((await stateOf(proxy)).why, /in 100ms/);
});

test('failed connects eject an upstream without a probe, and fail no request', async (t) => {
  const upstreams = await apps(t, 3);
  upstreams[0].entry.weight = 2;
  const proxy = await proxyFor(t, upstreams);
  upstreams[0].stop();
  const during = await servers(proxy, KEYS, { method: 'POST', body: 'x' });
  t.like(await stateOf(proxy, 'app-1'), { health: 'down', why: '3 failed connects: ECONNREFUSED' });
  t.deepEqual(await servers(proxy, KEYS), during, 'a retry goes where ejection sends the key');
  t.deepEqual(Object.keys(tally(during)).sort(), ['app-2', 'app-3']);
});

test('answers, resets and timeouts eject nobody by default', async (t) => {
  const upstream = await app(t, 'a', ({ url, socket }, response) => {
    if (url === '/reset') socket.resetAndDestroy();
    if (url === '/500') response.writeHead(500).end();
  });
  for (const [path, status, timeouts] of [
    ['/500', 500],
    ['/reset', 502],
    ['/hang', 504, { response: '100ms' }],
  ]) {
    const proxy = await proxyFor(t, [upstream], { timeouts });
    t.deepEqual(tally(await servers(proxy, keys(5), { path })), { [status]: 5 });
    t.is((await stateOf(proxy)).health, 'up');
  }
});

test('passive.statuses ejects no more than maxEjected', async (t) => {
  const upstreams = await apps(t, 4, (_, response) => response.writeHead(503).end());
  const proxy = await proxyFor(t, upstreams, {
    health: { passive: { statuses: '5xx', ejectFor: '1h' } },
  });
  await servers(proxy, KEYS);
  const down = (await proxy.status()).upstreams.filter(({ health }) => health === 'down');
  t.is(down.length, 2);
  t.is(down[0].why, 'ejected for 1h after 3 bad answers: status 503');
});

test('a reset counts as 502, and the ejection ends by itself', async (t) => {
  const bad = await app(t, 'bad', ({ socket }) => socket.resetAndDestroy());
  const passive = { statuses: [502], ejectFor: '50ms' };
  const proxy = await proxyFor(t, [bad, await app(t, 'good')], { health: { passive } });
  t.deepEqual(tally(await servers(proxy, KEYS)), { good: 60 });
  await until(async () => (await stateOf(proxy, 'bad')).why === 'its ejection ended');
});

for (const [allDown, expected] of [
  ['try', ['app-1', 'app-2']],
  ['fail', ['503']],
]) {
  test(`allDown: ${allDown}`, async (t) => {
    const upstreams = await apps(t, 2, (req, res) =>
      req.url === '/hz' ? res.writeHead(500).end() : echo(req, res),
    );
    const proxy = await proxyFor(t, upstreams, { health: { path: '/hz', allDown } });
    t.deepEqual(Object.keys(tally(await servers(proxy, [...KEYS, '']))).sort(), expected);
  });
}

test('a backup serves only while no other upstream is eligible', async (t) => {
  const [a, b, c] = await apps(t, 3);
  const proxy = await proxyFor(t, [a, b, { ...c.entry, backup: true }], { health: QUICK_PROBES });
  const used = async () => Object.keys(tally(await servers(proxy, [...KEYS, '', '', '']))).sort();
  t.deepEqual(await used(), ['app-1', 'app-2']);
  a.stop();
  t.deepEqual(await used(), ['app-2']);
  b.stop();
  t.deepEqual(await used(), ['app-3']);
  await a.restart();
  await becomes(proxy, 'app-1', 'up');
  t.deepEqual(await used(), ['app-1']);
});

for (const mode of ['draining', 'disabled']) {
  test(`a ${mode} upstream takes no key, and no other key moves`, async (t) => {
    const [a, b, c] = await apps(t, 3);
    const without = await servers(await proxyFor(t, [a, c]), KEYS);
    for (const failover of [true, false]) {
      const proxy = await proxyFor(t, [a, { ...b.entry, mode }, c], { failover });
      t.deepEqual(await servers(proxy, KEYS), without);
      t.false((await servers(proxy, ['', '', ''])).includes('app-2'));
    }
  });
}

test('failover: false answers 503 for the keys of a dead upstream, before and after ejection', async (t) => {
  const upstreams = await apps(t, 3);
  const proxy = await proxyFor(t, upstreams, { failover: false });
  const owners = await servers(proxy, KEYS);
  upstreams[0].stop();
  const expected = owners.map((owner) => (owner === 'app-1' ? 503 : owner));
  t.deepEqual(await servers(proxy, KEYS), expected);
  t.is((await stateOf(proxy, 'app-1')).health, 'down');
  t.deepEqual(await servers(proxy, KEYS), expected);
});
