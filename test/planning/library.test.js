import test from 'ava';
import * as ringway from 'ringway';
import { ALGORITHM_NAMES } from '../../dist/placement/algorithms.js';
import { keys, servers } from '../support/client.js';
import { scratchFile } from '../support/files.js';
import { ringway as run } from '../support/processes.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';

test('the library exports what it documents', (t) => {
  t.deepEqual(Object.keys(ringway), [
    'ConfigError',
    'RingwayError',
    'createPlacement',
    'loadPlacement',
    'plan',
    'startProxy',
  ]);
});

for (const algorithm of ALGORITHM_NAMES) {
  test(`${algorithm}: the proxy, the library and locate give one answer`, async (t) => {
    const all = await apps(t, 5);
    const upstreams = [
      ...all.slice(0, 3),
      { ...all[3].entry, mode: 'draining' },
      { ...all[4].entry, backup: true },
    ];
    const proxy = await proxyFor(t, upstreams, { hash: { algorithm } });
    const file = scratchFile(t, settingsFor(upstreams, { hash: { algorithm } }));
    const placement = await ringway.loadPlacement(file);
    const users = [...keys(40), ...keys(40, 'zoë 日本 🙂')];

    const owners = await servers(proxy, users);
    t.deepEqual(
      users.map((key) => placement.locate(key)),
      owners,
    );
    t.deepEqual(
      users.map((key) => placement.locate(Buffer.from(key))),
      owners,
    );
    const { stdout } = await run(t, ['locate', '-c', file, ...users]);
    t.is(stdout, users.map((key, index) => `${key}\t${owners[index]}\n`).join(''));

    all[0].stop();
    const standIns = await servers(proxy, users);
    t.deepEqual(
      users.map((key) => placement.locate(key, { down: ['app-1'] })),
      standIns,
    );
    t.deepEqual(
      users.map((key) => placement.fallbackOrder(key).find((name) => name !== 'app-1')),
      standIns,
    );
  });
}

test('bad settings and bad keys get clear errors', async (t) => {
  const { problems } = await t.throwsAsync(
    ringway.startProxy({ key: 'ip', upstreams: ['a:1'], timeouts: { idle: 5 } }),
    { instanceOf: ringway.ConfigError },
  );
  t.like(problems, [{ setting: 'timeouts.idle' }]);
  t.throws(() => ringway.createPlacement({ upstreams: ['a:1'] }).locate(7), {
    message: /not number/,
  });
  t.throws(() => ringway.plan({}, {}), { message: /createPlacement/ });
  const placement = ringway.createPlacement({ upstreams: ['a:1'] });
  t.throws(() => placement.locate(''), { message: /cannot be empty/ });
  t.throws(() => ringway.plan(placement, placement, { keys: 'alice' }), {
    message: /list of keys/,
  });
});

test('a placement that names no key source is no change of key source', (t) => {
  const upstreams = ['127.0.0.1:8080', '127.0.0.1:8081'];
  const keyed = ringway.createPlacement({ upstreams, key: 'ip' });
  const bare = ringway.createPlacement({ upstreams });
  for (const pair of [
    [keyed, bare],
    [bare, keyed],
  ])
    t.like(ringway.plan(...pair, { keys: keys(20) }), { worstCase: 0, keys: 20 });
});
