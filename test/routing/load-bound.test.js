import test from 'ava';
import { createPlacement } from '../../dist/index.js';
import { request, tally } from '../support/client.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { until } from '../support/wait.js';

/** Who serves each key when all the requests are in flight at once. The fifth upstream is a backup. */
async function burst(t, users, settings) {
  const waiting = [];
  const all = await apps(t, 5, (_, response) => waiting.push(response));
  const upstreams = [...all.slice(0, 4), { ...all[4].entry, backup: true }];
  const proxy = await proxyFor(t, upstreams, settings);
  const answers = Promise.all(users.map((key) => request(proxy, { key })));
  await until(() => waiting.length === users.length);
  for (const response of waiting) response.end();
  const order = createPlacement(settingsFor(upstreams)).fallbackOrder('hot');
  return { order, counts: tally((await answers).map(({ app }) => app)) };
}

const hot = (count) => Array(count).fill('hot');

test("a hot key overflows along its fallback order, up to each upstream's bound", async (t) => {
  const { order, counts } = await burst(t, hot(80), { maxLoad: 1.25 });
  t.deepEqual(
    order.map((name) => counts[name]),
    [25, 25, 25, 5, undefined],
  );
});

test('a nearly idle pool never spills', async (t) => {
  const { order, counts } = await burst(t, hot(8), { maxLoad: 1 });
  t.deepEqual(counts, { [order[0]]: 8 });
});

test('a held key never spills', async (t) => {
  const { order, counts } = await burst(t, hot(80), { maxLoad: 1.25, hold: {} });
  t.deepEqual(counts, { [order[0]]: 80 });
});

test('on Zipf-distributed keys it caps the fullest upstream', async (t) => {
  const users = Array.from({ length: 30 }, (_, rank) =>
    Array(Math.ceil(100 / (rank + 1) ** 1.5)).fill(`user-${rank}`),
  ).flat();
  const fullest = async (settings) =>
    Math.max(...Object.values((await burst(t, users, settings)).counts));
  t.true((await fullest({})) > (1.6 * users.length) / 4);
  t.true((await fullest({ maxLoad: 1.25 })) <= Math.ceil((1.25 * users.length) / 4));
});
