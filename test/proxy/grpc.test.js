import { once } from 'node:events';
import grpc from '@grpc/grpc-js';
import test from 'ava';
import { keys, setMode } from '../support/client.js';
import { grpcApp, grpcProcess, grpcRig, HEALTH, metadata, overTls } from '../support/grpc.js';
import { becomes, proxyFor, QUICK_PROBES, settles, stateOf } from '../support/proxy.js';
import { reservePort } from '../support/servers.js';
import { until } from '../support/wait.js';

const { status } = grpc;
const say = async (call, word) => {
  call.write(word);
  return (await once(call, 'data'))[0];
};
const errorOf = async (call) => (await once(call.resume(), 'error'))[0];
const ownersOf = (unary, all) =>
  Promise.all(all.map(async (key) => (await unary('who', key)).split(' ')[0]));

test('all four kinds of call pass', async (t) => {
  const { proxy, client, unary, chat } = await grpcRig(t, [await grpcApp(t, 'a')]);
  const large = 'x'.repeat(3_000_000);
  t.true((await unary(large)) === `a ${large}`);
  t.deepEqual(await client.spell('xyz').toArray(), ['a x', 'a y', 'a z']);
  const gathered = new Promise((resolve) => {
    const call = client.gather((error, answer) => resolve(error ?? answer));
    for (const part of 'xyz') call.write(part);
    call.end();
  });
  t.is(await gathered, 'a xyz');
  const call = chat();
  for (const word of ['one', 'two']) t.is(await say(call, word), `a ${word}`);
  t.like((await once(call.end(), 'status'))[0], { code: status.OK });
  t.is((await stateOf(proxy)).protocol, 'h2');
});

test('calls pass over TLS', async (t) => {
  const { unary, chat } = await grpcRig(t, [await grpcApp(t, 'a')], {}, overTls(t));
  t.is(await unary('hello'), 'a hello');
  t.is(
    await say(
      chat().on('error', () => {}),
      'one',
    ),
    'a one',
  );
});

test("an upstream's status and metadata pass, in trailers or in a head alone", async (t) => {
  const refusal = { code: status.NOT_FOUND, details: 'nö', metadata: metadata({ why: 'gone' }) };
  const app = await grpcApp(t, 'a', {
    unary(call, done) {
      if (call.request === 'late') call.sendMetadata(metadata({}));
      done(refusal);
    },
  });
  const { unary } = await grpcRig(t, [app]);
  for (const when of ['early', 'late']) {
    const error = await t.throwsAsync(unary(when));
    t.like(error, { code: status.NOT_FOUND, details: 'nö' });
    t.deepEqual(error.metadata.get('why'), ['gone']);
  }
});

test('a client that cancels is heard by the upstream', async (t) => {
  let served;
  const app = await grpcApp(t, 'a', { chat: (call) => (served = call).write('hello') });
  const { proxy, chat } = await grpcRig(t, [app]);
  const call = chat().on('error', () => {});
  await once(call, 'data');
  t.false(served.cancelled);
  call.cancel();
  await until(() => served.cancelled);
  await settles(proxy);
});

test("a kill ends its own calls as UNAVAILABLE, and moves only that upstream's keys", async (t) => {
  const [a, b] = await Promise.all([grpcProcess(t, 'a'), grpcApp(t, 'b')]);
  const { unary, chat } = await grpcRig(t, [a, b]);
  const all = keys(20);
  const owners = await ownersOf(unary, all);
  t.deepEqual(await ownersOf(unary, all), owners);
  const [doomed, spared] = ['a', 'b'].map((name) => chat(all[owners.indexOf(name)]));
  t.deepEqual([await say(doomed, '1'), await say(spared, '1')], ['a 1', 'b 1']);

  const [error] = await Promise.all([errorOf(doomed), a.kill()]);
  t.like(error, { code: status.UNAVAILABLE });
  t.regex(error.details, /^ringway: /);
  t.is(await say(spared, '2'), 'b 2');
  t.deepEqual(new Set(await ownersOf(unary, all)), new Set('b'));
  await once(spared.end(), 'status');
});

test('a drain, and then a graceful stop, fail no call', async (t) => {
  const [a, b, c] = await Promise.all([...'abc'].map((name) => grpcApp(t, name)));
  const { proxy, unary, chat } = await grpcRig(t, [a, b, c], { admin: { listen: 0 } });
  const all = keys(30);
  const owners = await ownersOf(unary, all);
  const [atA, atB] = ['a', 'b'].map((name) => chat(all[owners.indexOf(name)]));
  t.deepEqual([await say(atA, '1'), await say(atB, '1')], ['a 1', 'b 1']);

  await setMode(proxy, 'a', 'draining');
  const racing = ownersOf(unary, all);
  const stopped = new Promise((resolve) => b.server.tryShutdown(resolve));
  t.false((await racing).includes('a'));
  t.deepEqual(new Set(await ownersOf(unary, all)), new Set('c'));
  t.deepEqual([await say(atA, '2'), await say(atB, '2')], ['a 2', 'b 2']);
  await Promise.all([once(atA.end(), 'status'), once(atB.end(), 'status'), stopped]);
});

test("the proxy's own errors are gRPC statuses", async (t) => {
  const nobody = { url: `127.0.0.1:${await reservePort()}`, protocol: 'h2' };
  const down = await grpcRig(t, [nobody], { missingKey: 'reject' });
  t.like(await t.throwsAsync(down.unary('', 'k')), {
    code: status.UNAVAILABLE,
    details: 'ringway: the upstream cannot be reached',
  });
  t.like(await t.throwsAsync(down.unary('')), {
    code: status.INTERNAL,
    details: 'ringway: the request has no key to be routed by',
  });
  t.is((await stateOf(down.proxy)).counts.errors, 1);

  const { chat } = await grpcRig(t, [await grpcApp(t, 'a')], { limits: { bodySize: '1KiB' } });
  const call = chat();
  await say(call, 'small');
  call.write('x'.repeat(2000));
  t.like(await errorOf(call), { code: status.RESOURCE_EXHAUSTED });
});

test('a silent call is timed by timeouts.tunnel alone', async (t) => {
  const app = await grpcApp(t, 'a', { spell() {} });
  const timeouts = { response: '1ms', idle: '100ms', tunnel: '500ms' };
  const { client, chat } = await grpcRig(t, [app], { timeouts });
  const start = performance.now();
  const begun = chat();
  begun.write('one');
  const ending = async (call) => [(await errorOf(call)).code, performance.now() - start >= 500];
  for (const outcome of await Promise.all([begun, client.spell('x')].map(ending)))
    t.deepEqual(outcome, [status.DEADLINE_EXCEEDED, true]);
});

test('health.grpc follows the standard check', async (t) => {
  const [app, bare] = await Promise.all([grpcApp(t, 'a'), grpcApp(t, 'bare')]);
  const asked = new Set();
  let serving = 1;
  app.server.addService(HEALTH, {
    check({ request }, done) {
      asked.add(request.toString('latin1'));
      done(null, [0x08, serving]);
    },
  });
  const long = 's'.repeat(200);
  await proxyFor(t, [app], { health: { grpc: long } });
  const proxy = await proxyFor(t, [app, bare], { health: { ...QUICK_PROBES, grpc: '' } });
  t.deepEqual([...asked], [`\x0a\xc8\x01${long}`, '']);
  t.is((await stateOf(proxy, 'a')).health, 'up');
  t.regex((await stateOf(proxy, 'bare')).why, /no gRPC health service/);
  serving = 2;
  await becomes(proxy, 'a', 'down');
  t.regex((await stateOf(proxy, 'a')).why, /NOT_SERVING/);
  serving = 1;
  await becomes(proxy, 'a', 'up');

  const both = proxyFor(t, [app], { health: { grpc: '', path: '/' } });
  await t.throwsAsync(both, { message: /cannot be set with health.path/ });
  const http1 = proxyFor(t, [app.entry.url], { health: { grpc: '' } });
  await t.throwsAsync(http1, { message: /needs protocol: h2/ });
});

test("response rules apply to an upstream's trailers, and to the proxy's own errors", async (t) => {
  const trailers = metadata({ secret: 'inside', why: 'gone' });
  const app = await grpcApp(t, 'a', {
    unary(call, done) {
      call.sendMetadata(metadata({}));
      done({ code: status.NOT_FOUND, metadata: trailers });
    },
  });
  const headers = { response: { set: { 'x-a': '1', 'x-b': '2' }, remove: ['secret'] } };
  const { unary } = await grpcRig(t, [app], { headers, missingKey: 'reject' });
  const fieldsOf = async (key) => (await t.throwsAsync(unary('hi', key))).metadata.getMap();
  t.like(await fieldsOf('key'), { why: 'gone', secret: undefined });
  const own = await fieldsOf(undefined);
  t.like(own, { 'x-a': '1', 'x-b': '2' });
  t.regex(own['proxy-status'], /no key/);
});

test('a call that matches no pool is unimplemented', async (t) => {
  const pools = {
    other: { match: { path: '/other' }, upstreams: [(await grpcApp(t, 'a')).entry] },
  };
  const { unary } = await grpcRig(t, [], { pools });
  await t.throwsAsync(unary('hi'), { code: status.UNIMPLEMENTED });
});
