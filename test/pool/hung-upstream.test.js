import test from 'ava';
import { createPlacement } from '../../dist/index.js';
import { callAdmin, keys, request, setMode, tally } from '../support/client.js';
import { onLinux } from '../support/on-linux.js';
import { proxyProcess } from '../support/processes.js';
import { becomes, proxyFor, QUICK_PROBES, settingsFor, stateOf } from '../support/proxy.js';
import { app } from '../support/servers.js';
import { until } from '../support/wait.js';
import { get, rawClient } from '../support/wire.js';

/** An upstream that keeps the requests which `hangs` picks, until the test answers them. */
async function sleeper(t, name, hangs = () => true) {
  const state = { waiting: [], seen: [], hangs };
  const upstream = await app(t, name, (request, response) => {
    state.seen.push(`${request.method} ${request.url}`);
    if (state.hangs(request, response)) state.waiting.push(response);
    else response.end();
  });
  return Object.assign(state, upstream);
}

function keysOf(name, upstreams, count) {
  const placement = createPlacement(settingsFor(upstreams));
  return keys(4 * count + 50)
    .filter((key) => placement.locate(key) === name)
    .slice(0, count);
}

const STALL = { interval: '20ms', timeout: '1s', passive: { stall: '100ms' } };

for (const workers of [1, 2]) {
  test.serial(
    `with ${workers} workers, one that answers nothing goes down, and its GETs go on`,
    async (t) => {
      const upstreams = [await sleeper(t, 'hung'), await app(t, 'well')];
      const proxy = await proxyProcess(t, upstreams, {
        workers,
        health: STALL,
        admin: { listen: 0 },
      });
      const [key] = keysOf('hung', upstreams, 1);
      const order = request(proxy, { key, method: 'POST', path: '/order' });
      t.is((await request(proxy, { key })).app, 'well');
      t.regex((await stateOf(proxy, 'hung')).why, /answers no request/);

      upstreams[0].hangs = () => false;
      for (const response of upstreams[0].waiting) response.end();
      t.is((await order).app, 'hung', 'what may not be retried goes on waiting');
      await becomes(proxy, 'hung', 'up');
    },
  );
}

test.serial('long polls eject nobody, since any answer to a probe is good', async (t) => {
  const polled = await sleeper(t, 'polled', ({ url }, response) => {
    response.statusCode = url === '/poll' ? 200 : 500;
    return url === '/poll';
  });
  const health = { ...STALL, timeout: '20s' };
  const proxy = await proxyFor(t, [polled, { ...(await app(t, 'b')).entry, backup: true }], {
    health,
  });
  const poll = request(proxy, { path: '/poll' });
  await until(() => polled.seen.length > 3);
  polled.waiting[0].end();
  t.is((await poll).app, 'polled');
  t.is((await stateOf(proxy)).counts.ejections, 0);
});

test.serial('stalls take out no more than maxEjected', async (t) => {
  const upstreams = [await sleeper(t, 'a'), await sleeper(t, 'b')];
  const proxy = await proxyFor(t, upstreams, { health: { ...STALL, timeout: '200ms' } });
  for (const key of keys(10)) rawClient(t, proxy).send(get('/', `X-Key: ${key}`));
  await until(() =>
    upstreams.every(({ seen }) => seen.filter((line) => line === 'OPTIONS /').length > 4),
  );
  t.deepEqual(tally((await proxy.status()).upstreams.map(({ health }) => health)), {
    up: 1,
    down: 1,
  });
});

test.serial(
  'one that reports itself unwell finishes its work, until its probes time out',
  async (t) => {
    let probes = 200;
    const first = await sleeper(t, 'first', ({ url }, response) => {
      if (url === '/healthz' && probes !== 'hang') response.statusCode = probes;
      return url !== '/healthz' || probes === 'hang';
    });
    const spare = { ...(await app(t, 'spare')).entry, backup: true };
    const proxy = await proxyFor(t, [first, spare], { health: { ...STALL, path: '/healthz' } });
    const answers = [request(proxy, { key: 'a' }), request(proxy, { key: 'a' })];
    await until(() => first.waiting.length === 2);
    probes = 503;
    await becomes(proxy, 'first', 'down');
    first.waiting[0].end();
    t.is((await Promise.race(answers)).app, 'first');
    probes = 'hang';
    t.deepEqual(tally((await Promise.all(answers)).map(({ app }) => app)), { first: 1, spare: 1 });
  },
);

async function limited(t, settings) {
  const upstreams = [await sleeper(t, 'slow'), await app(t, 'other')];
  upstreams[0].entry.maxRequests = 2;
  const proxy = await proxyFor(t, upstreams, { admin: { listen: 0 }, ...settings });
  const [key] = keysOf('slow', upstreams, 1);
  const answers = [];
  for (const turn of [1, 2, 3, 4]) {
    answers.push(request(proxy, { key, path: `/${turn}`, method: 'POST', body: 'x' }));
    await until(async () => {
      const { inFlight, queued, shed } = (await stateOf(proxy)).counts;
      return inFlight + queued + shed === turn;
    });
  }
  return { slow: upstreams[0], proxy, key, answers };
}

test('past maxRequests, requests wait in turn, and past limits.queue they get 503', async (t) => {
  const { slow, proxy, key, answers } = await limited(t, { limits: { queue: 2 } });
  const refused = await request(proxy, { key });
  t.is(refused.status, 503);
  t.regex(refused.headers['proxy-status'], /connection_limit_reached/);
  t.like((await stateOf(proxy)).counts, { inFlight: 2, queued: 2, shed: 1 });
  for (const turn of [1, 2]) t.is((await request(proxy)).app, 'other', `keyless ${turn}`);
  for (const turn of [0, 1, 2, 3]) (await until(() => slow.waiting[turn])).end();
  t.deepEqual(tally((await Promise.all(answers)).map(({ app }) => app)), { slow: 4 });
  t.deepEqual(slow.seen, ['POST /1', 'POST /2', 'POST /3', 'POST /4']);
});

test('timeouts.queue ends the wait with 503', async (t) => {
  const { slow, answers } = await limited(t, { timeouts: { queue: '100ms' } });
  t.deepEqual([(await answers[2]).status, (await answers[3]).status], [503, 503]);
  (await until(() => slow.waiting[1] && slow.waiting)).forEach((response) => response.end());
  await Promise.all(answers);
});

test('those that wait follow their key when the upstream is disabled', async (t) => {
  const { slow, proxy, answers } = await limited(t);
  await setMode(proxy, 'slow', 'disabled');
  t.deepEqual([(await answers[2]).app, (await answers[3]).app], ['other', 'other']);
  for (const response of slow.waiting) response.end();
  await Promise.all(answers);
});

onLinux('by default a hung upstream leaves descriptors for the others', async (t) => {
  const upstreams = [await sleeper(t, 'hung'), await app(t, 'well')];
  const settings = { health: QUICK_PROBES, admin: { listen: 0 } };
  const proxy = await proxyProcess(t, upstreams, settings, { openFiles: 256 });
  t.regex((await proxy.logged('few-descriptors')).msg, /256 open files.*limits\.connections/);
  for (const [index, key] of keysOf('hung', upstreams, 200).entries()) {
    const client = rawClient(t, proxy).send(get('/', `X-Key: ${key}`));
    await until(() => client.closed || upstreams[0].waiting.length > index);
    if (client.closed) t.regex(client.text, /^HTTP\/1.1 503/);
  }
  for (const key of keysOf('well', upstreams, 10))
    t.is(
      (
        await rawClient(t, proxy)
          .send(get('/', `X-Key: ${key}`))
          .answer()
      ).status,
      200,
    );
  await proxy.logged('overloaded', ({ upstream }) => upstream === 'hung');
  t.regex(
    (await callAdmin(proxy, 'GET', '/metrics')).body,
    /^ringway_shed_requests_total\{upstream="hung"\} 1\d\d$/m,
  );
});

onLinux('running out of descriptors is logged and counted', async (t) => {
  const proxy = await proxyProcess(
    t,
    [await app(t, 'a')],
    { admin: { listen: 0 } },
    { openFiles: 100 },
  );
  const hogs = keys(150).map(() => rawClient(t, proxy));
  t.regex((await proxy.logged('out-of-resources')).msg, /limit of 100 open files/);
  for (const { socket } of hogs) socket.destroy();
  await until(() =>
    callAdmin(proxy, 'GET', '/metrics').then(
      ({ body }) => /^ringway_shortages_total [1-9]/m.test(body),
      () => false,
    ),
  );
});

test('the first 502 of a kind is logged with its cause, and the rest are summed up', async (t) => {
  const proxy = await proxyProcess(t, [await app(t, 'rude', ({ socket }) => socket.destroy())]);
  for (const key of keys(50)) t.is((await request(proxy, { key })).status, 502);
  await proxy.kill('SIGTERM');
  const lines = proxy.logs().filter(({ event }) => event === 'request-failed');
  t.like(lines[0], { level: 'warn', upstream: 'rude', error: 'connection_terminated' });
  t.regex(lines[0].msg, /rude got 502 .*closed the connection/);
  t.true(lines.length < 5);
  t.is(
    lines.reduce((sum, { repeats = 1 }) => sum + repeats, 0),
    50,
  );
});

test('a stopped primary holds up no new key for long', async (t) => {
  const proxy = await proxyProcess(t, [await app(t, 'a')], { workers: 2, hold: {} });
  const client = rawClient(t, proxy);
  await client.send(get('/')).answer();
  proxy.child.kill('SIGSTOP');
  for (const key of keys(100))
    t.is((await client.send(get('/', `X-Key: ${key}`)).answer()).status, 200);
  proxy.child.kill('SIGCONT');
  await proxy.logged('primary-stalled');
});
