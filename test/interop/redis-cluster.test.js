import test from 'ava';
import { CLUSTER_SHARDS } from '../../dist/holds/redis-store.js';
import { storeContract } from '../holds/contract.js';
import { authority } from '../support/certificates.js';
import { keys, request, servers } from '../support/client.js';
import { proxyFor } from '../support/proxy.js';
import { addresses, clusterGroup } from '../support/redis-groups.js';
import { apps } from '../support/servers.js';
import { busySite, claim, failoverSuite, openStore, PATIENT, problemOf } from './failover.js';

// A Cluster takes seconds to form, so tests that do it no harm share one, under their own prefixes.
const teardowns = [];
let shared;
const sharedGroup = () => (shared ??= clusterGroup({ teardown: (step) => teardowns.push(step) }));
test.after.always(async () => {
  for (const step of teardowns.reverse()) await step();
});

let prefixes = 0;
storeContract(
  'Cluster',
  async (t, policy) =>
    openStore(t, { ...policy, store: (await sharedGroup()).store, prefix: `${prefixes++}:` }),
  { shards: CLUSTER_SHARDS },
);

// Holds that released versions wrote must stay readable. Add to this, and never change it.
test.serial('holds spread over the nodes, in shards that are named as documented', async (t) => {
  const { store, nodes } = await sharedGroup();
  const proxy = await proxyFor(t, await apps(t, 1), { hold: { store, timeout: PATIENT } });
  await servers(proxy, ['alice', ...keys(599)]);
  t.is((await proxy.status()).holds.keys, 600);
  const shards = new Map();
  for (const node of nodes) {
    let holds = 0;
    for (const name of await node.ask('KEYS', 'ringway:*')) {
      t.regex(
        name,
        /^ringway:v1:(\{\d+\}:(holds|once|repeated|counts|marks)|\{0\}:(replicas|facts))$/,
      );
      if (!name.endsWith(':holds')) continue;
      shards.set(name, node);
      holds += await node.ask('HLEN', name);
    }
    t.true(holds > 150, `${holds} of 600`);
  }
  t.is(shards.size, 64);
  const [name, alice] = ['ringway:v1:{43}:holds', '2bd806c97f0e00af1a1fc3328fa763a9'];
  t.regex(await shards.get(name).ask('HGET', name, alice), /^\d{13} app-1$/);
});

test.serial('a resharding under load sends no request astray', async (t) => {
  const { store, nodes } = await sharedGroup();
  const site = await busySite(t, { store, timeout: PATIENT, prefix: 'moving:' });
  const [from, to, other] = nodes;
  const slots = new Set();
  for (const name of await from.ask('KEYS', 'moving:*'))
    slots.add(await from.ask('CLUSTER', 'KEYSLOT', name));
  t.true(slots.size > 10);
  // The steps of redis-cli --cluster reshard, but a key at a time, so that shards are found in halves.
  for (const slot of slots) {
    await to.ask('CLUSTER', 'SETSLOT', slot, 'IMPORTING', from.id);
    await from.ask('CLUSTER', 'SETSLOT', slot, 'MIGRATING', to.id);
    for (let name; ([name] = await from.ask('CLUSTER', 'GETKEYSINSLOT', slot, 1)).length > 0;)
      await from.ask('MIGRATE', '127.0.0.1', to.port, name, 0, 30_000);
    for (const node of [to, from, other]) await node.ask('CLUSTER', 'SETSLOT', slot, 'NODE', to.id);
  }
  await site.finish();
  t.deepEqual(await from.ask('KEYS', 'moving:*'), []);
  t.deepEqual([site.strayed(), site.outages()], [[], []]);
});

// Its only configured node is the master that fails, so the others have to be remembered.
failoverSuite('Cluster', async (t, options) => {
  const group = await clusterGroup(t, options ?? { count: 2 });
  const store = `redis+cluster://${addresses([group.master])}`;
  return { ...group, store, anyNode: group.store };
});

test.serial('configured nodes that are dead or silent are passed over', async (t) => {
  const [dead, silent, { store }] = await Promise.all([
    clusterGroup(t, { count: 1 }),
    clusterGroup(t, { count: 1 }),
    sharedGroup(),
  ]);
  await dead.master.kill();
  silent.master.freeze();
  const holds = await openStore(t, {
    store: store.replace('//', `//${addresses([dead.master, silent.master])},`),
  });
  t.deepEqual([await claim(holds, 'k', 'a'), await claim(holds, 'k', 'b')], ['a', 'a']);
});

test.serial(
  'TLS and a password work on every node, and a mistake in either is named',
  async (t) => {
    const ca = authority(t);
    const { master } = await clusterGroup(t, { count: 2, ca, password: 'p@ss word' });
    const upstreams = await apps(t, 1);
    const start = (password, tls) =>
      proxyFor(t, upstreams, {
        hold: { store: `rediss+cluster://:${password}@${master.address}`, tls, timeout: PATIENT },
      });
    const good = await start('p%40ss%20word', { ca: ca.file });
    await servers(good, keys(50));
    t.deepEqual((await good.status()).holds, { store: 'redis', keys: 50, problem: undefined });
    t.regex(await problemOf(await start('p%40ss%20word')), /SELF_SIGNED|UNABLE_TO_VERIFY/);
    const wrong = await start('hunter2', { ca: ca.file });
    t.is((await request(wrong, { key: 'k' })).status, 200);
    t.regex(await problemOf(wrong), /^WRONGPASS/);
    t.notRegex(JSON.stringify(await wrong.status()), /hunter2/);
  },
);
