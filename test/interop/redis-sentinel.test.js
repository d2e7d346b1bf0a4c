import test from 'ava';
import { storeContract } from '../holds/contract.js';
import { authority } from '../support/certificates.js';
import { request } from '../support/client.js';
import { proxyFor } from '../support/proxy.js';
import { addresses, sentinelGroup } from '../support/redis-groups.js';
import { apps } from '../support/servers.js';
import { until } from '../support/wait.js';
import { claim, failoverSuite, openStore, PATIENT, problemOf } from './failover.js';

storeContract('Sentinel', async (t, policy) =>
  openStore(t, { ...policy, store: (await sentinelGroup(t)).store }),
);

failoverSuite('Sentinel', sentinelGroup);

test.serial(
  'Sentinels that are dead or silent are passed over, and none is needed later',
  async (t) => {
    const { store, sentinels, master } = await sentinelGroup(t, { count: 3 });
    await sentinels[0].kill();
    sentinels[1].freeze();
    const holds = await openStore(t, { store });
    t.is(await claim(holds, 'k', 'a'), 'a');
    await sentinels[2].kill();
    await master.ask('CLIENT', 'KILL', 'TYPE', 'pubsub');
    t.is(await claim(holds, 'k', 'b'), 'a');
  },
);

test.serial('a Sentinel that has missed a failover is overruled', async (t) => {
  const group = await sentinelGroup(t, { replicated: true });
  const stale = await sentinelGroup(t);
  await group.failOver();
  await group.replica.says(/role:master/, 'INFO', 'replication');
  const store = `redis+sentinel://${addresses([...stale.sentinels, ...group.sentinels])}/main`;
  const holds = await openStore(t, { store }, () => {});
  await until(() => group.replica.ask('EXISTS', 'v1:marks'));
  await until(() => holds.problem === undefined);
  await claim(holds, 'k', 'a');
  t.is(await group.replica.ask('HLEN', 'v1:holds'), 1);
});

test.serial('TLS, both passwords and a database work, and a mistake in any is named', async (t) => {
  const ca = authority(t);
  const options = { ca, password: 'p@ss word', sentinelPassword: 'watchword' };
  const { master, sentinels } = await sentinelGroup(t, options);
  const upstreams = await apps(t, 1);
  const start = ({ password = 'p%40ss%20word', name = 'main', ...more } = {}) =>
    proxyFor(t, upstreams, {
      hold: {
        store: `rediss+sentinel://:${password}@${addresses(sentinels)}/${name}/3`,
        ...{ sentinelPassword: 'watchword', tls: { ca: ca.file }, timeout: PATIENT, ...more },
      },
    });
  const good = await start();
  await request(good, { key: 'k' });
  t.deepEqual((await good.status()).holds, { store: 'redis', keys: 1, problem: undefined });
  t.deepEqual((await master.ask('INFO', 'keyspace')).match(/db\d+/g), ['db3']);

  for (const [mistake, expected] of [
    [{ password: 'hunter2' }, /^WRONGPASS/],
    [{ sentinelPassword: 'hunter2' }, /^no Sentinel names the master: WRONGPASS/],
    [{ sentinelPassword: null }, /^no Sentinel names the master: NOAUTH/],
    [{ name: 'other' }, /No such master/],
    [{ tls: undefined }, /SELF_SIGNED|UNABLE_TO_VERIFY/],
  ]) {
    const wrong = await start(mistake);
    t.is((await request(wrong, { key: 'k' })).status, 200);
    t.regex(await problemOf(wrong), expected);
    t.notRegex(JSON.stringify(await wrong.status()), /hunter2|watchword|ss.word/);
    await wrong.close();
  }
});
