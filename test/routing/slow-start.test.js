import test from 'ava';
import { resolveConfig } from '../../dist/config/load.js';
import { fixedMembers } from '../../dist/pool/members.js';
import { placementFor } from '../../dist/pool/snapshot.js';
import { withWarming } from '../../dist/pool/warming.js';
import { Router } from '../../dist/routing/router.js';
import { keys, servers, setMode, tally } from '../support/client.js';
import { becomes, proxyFor, QUICK_PROBES, settingsFor, stateOf } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { until } from '../support/wait.js';

const KEYS = keys(200);

for (const joining of [1, 2]) {
  test(`the share of ${joining} joining at once rises steadily, and no key moves twice`, (t) => {
    const config = resolveConfig({ key: 'ip', upstreams: keys(5) });
    const states = fixedMembers(config).map((spec) => ({ ...spec, health: 'up' }));
    const upstreams = withWarming(states, states.slice(joining), 100, 1000);
    let now;
    const router = new Router(
      { config, upstreams, placement: placementFor(states, config) },
      undefined,
      () => now,
    );
    const paths = new Map(keys(10_000).map((key) => [key, []]));
    for (now = 1000; now <= 1100; now += 10) {
      const members = [...paths].map(([key, path]) => {
        const { member } = router.route(key);
        if (member !== path.at(-1)) path.push(member);
        return member;
      });
      const share = members.filter((member) => member < joining).length / paths.size;
      t.true(Math.abs(share - (joining / 5) * ((now - 1000) / 100)) < 0.015);
    }
    t.true([...paths.values()].every((path) => path.length <= 2));
  });
}

test("it applies on joining, returning and enabling, but not at the proxy's start", async (t) => {
  const upstreams = await apps(t, 3);
  const settings = {
    slowStart: '24h',
    health: QUICK_PROBES,
    admin: { listen: 0 },
    log: { level: 'silent' },
  };
  const proxy = await proxyFor(t, upstreams.slice(0, 2), settings);
  const used = async () => Object.keys(tally(await servers(proxy, [...KEYS, '', '', '']))).sort();
  t.deepEqual(await used(), ['app-1', 'app-2']);
  await proxy.reload(settingsFor(upstreams, settings));
  t.deepEqual(await used(), ['app-1', 'app-2']);

  upstreams[1].stop();
  await becomes(proxy, 'app-2', 'down');
  await upstreams[1].restart();
  await becomes(proxy, 'app-2', 'up');
  t.deepEqual(await used(), ['app-1']);

  await setMode(proxy, 'app-1', 'disabled');
  t.deepEqual(await used(), ['app-2', 'app-3'], 'with no warm upstream left, the others take all');
  await setMode(proxy, 'app-1', 'active');
  t.true((await stateOf(proxy, 'app-1')).warmth < 0.01);
});

test('at its end the newcomer has all its keys', async (t) => {
  const upstreams = await apps(t, 2);
  const settings = { slowStart: '200ms', log: { level: 'silent' } };
  const proxy = await proxyFor(t, [upstreams[0]], settings);
  await proxy.reload(settingsFor(upstreams, settings));
  await until(async () => (await stateOf(proxy, 'app-2')).warmth === 1);
  t.deepEqual(await servers(proxy, KEYS), await servers(await proxyFor(t, upstreams), KEYS));
});
