import test from 'ava';
import { nameServer } from '../pool/name-server.js';
import { authority, DAY } from '../support/certificates.js';
import { callAdmin, keys, servers, setMode } from '../support/client.js';
import { becomes, proxyFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';

async function series(proxy, name) {
  const { body } = await callAdmin(proxy, 'GET', '/metrics');
  return body.split('\n').filter((line) => line.startsWith(name));
}

test('an upstream that is down or draining is not counted as eligible', async (t) => {
  const upstreams = await apps(t, 3);
  const proxy = await proxyFor(t, upstreams, { admin: { listen: 0 } });
  const name = 'ringway_upstreams_eligible';
  t.deepEqual(await series(proxy, name), [`${name} 3`]);
  await setMode(proxy, 'app-1', 'draining');
  upstreams[1].stop();
  await servers(proxy, keys(30));
  await becomes(proxy, 'app-2', 'down');
  t.deepEqual(await series(proxy, name), [`${name} 1`]);
  t.deepEqual(await series(proxy, 'ringway_warnings'), []);
});

test('a pool with no members has series that say so, and warnings are counted by type', async (t) => {
  const dns = await nameServer(t, {});
  const { issueWith } = authority(t);
  const ending = { type: 'ec', starts: Date.now() - 80 * DAY };
  const proxy = await proxyFor(t, await apps(t, 1), {
    admin: { listen: 0 },
    dns: { servers: [dns.address] },
    tls: { certificates: ['a', 'b'].map((name) => issueWith(ending, name).files) },
    pools: { api: { match: { path: '/api' }, upstreams: [{ dns: 'a.test:1' }] } },
  });
  for (const [name, ...points] of [
    ['ringway_upstreams_eligible', '{pool="default"} 1', '{pool="api"} 0'],
    ['ringway_lookups_failing', '{pool="default"} 0', '{pool="api"} 1'],
    ['ringway_warnings', '{type="certificate-expiring"} 2'],
  ]) {
    t.deepEqual(
      await series(proxy, name),
      points.map((point) => name + point),
    );
  }
});
