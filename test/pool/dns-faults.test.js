import { createServer } from 'node:http';
import test from 'ava';
import { request } from '../support/client.js';
import { proxyProcess } from '../support/processes.js';
import { proxyFor, settingsFor, stateOf } from '../support/proxy.js';
import { apps, reservePort, serve } from '../support/servers.js';
import { until } from '../support/wait.js';
import { nameServer } from './name-server.js';

// The tests run in turn: the DNS servers live in this process, and a busy one passes for silent.

const SERVICE = '_http._tcp.app.test';
const HERE = { A: ['127.0.0.1'] };
const asking = (...servers) => ({
  dns: { servers: servers.map(({ address }) => address), refresh: '50ms' },
});
const members = async (proxy) => (await proxy.status()).upstreams.map(({ name }) => name);
const reports = (proxy, pattern) =>
  until(async () => pattern.test((await proxy.status()).lookups[0].problem));

/** A proxy that has found one upstream by SRV, as `a.test`. */
async function serviceRig(t) {
  const [{ port }] = await apps(t, 1);
  const offer = (...targets) => ({ [SERVICE]: { SRV: targets.map((name) => [name, port]) } });
  const dns = await nameServer(t, { ...offer('a.test'), 'a.test': HERE });
  const proxy = await proxyFor(t, [{ srv: SERVICE }], asking(dns));
  const has = (...hosts) =>
    until(async () => `${await members(proxy)}` === `${hosts.map((host) => `${host}:${port}`)}`);
  return { port, offer, dns, proxy, has };
}

for (const fault of ['SERVFAIL', 'NXDOMAIN']) {
  test.serial(`SRV targets whose addresses get ${fault} leave the last good members`, async (t) => {
    const { port, offer, dns, proxy, has } = await serviceRig(t);
    for (const target of ['a.test', 'x.test', 'y.test']) {
      dns.zone = { ...offer(target), '*': fault };
      await reports(proxy, new RegExp(`^${target}`));
      t.deepEqual(await members(proxy), [`a.test:${port}`]);
      t.is((await request(proxy)).status, 200);
    }
    dns.zone = { ...offer('a.test', 'c.test'), 'c.test': HERE, '*': fault };
    await has('a.test', 'c.test');
    dns.zone = { ...offer('b.test', 'c.test'), 'c.test': HERE, '*': fault };
    await has('c.test');
  });
}

test.serial(
  'an SRV target of "." withdraws the members, and no later fault brings them back',
  async (t) => {
    const { offer, dns, proxy, has } = await serviceRig(t);
    dns.zone = offer('.');
    await has();
    await reports(proxy, /no such service/);
    t.is((await request(proxy)).status, 503);
    for (const [zone, problem] of [
      [{ '*': 'SERVFAIL' }, /ESERVFAIL/],
      [offer('b.test'), /^b.test/],
    ]) {
      dns.zone = zone;
      await reports(proxy, problem);
      t.deepEqual(await members(proxy), []);
    }
    dns.zone = { ...offer('.', 'a.test'), 'a.test': HERE };
    await has('a.test');
  },
);

for (const fault of ['SERVFAIL', 'REFUSED', 'NOTIMP', 'silence']) {
  test.serial(`after ${fault}, the next of dns.servers is asked`, async (t) => {
    const [{ port }] = await apps(t, 1);
    const bad = await nameServer(t, { '*': fault });
    const good = await nameServer(t, { [SERVICE]: { SRV: [['a.test', port]] }, 'a.test': HERE });
    const entries = [{ srv: SERVICE }, { dns: `a.test:${port}` }];
    const proxy = await proxyFor(t, entries, asking(bad, good));
    t.deepEqual(await members(proxy), [`127.0.0.1:${port}`, `a.test:${port}`]);
  });
}

test.serial('a server that knows that there is no such name has the last word', async (t) => {
  const [first, second] = [await nameServer(t, {}), await nameServer(t, { '*': HERE })];
  const proxy = await proxyFor(t, [{ dns: 'a.test:1' }], asking(first, second));
  t.like((await proxy.status()).lookups, [{ members: 0, problem: 'no records' }]);
});

test.serial(
  'a slow server that knows a name is believed over a later one that does not',
  async (t) => {
    const [first, second] = [await nameServer(t, { '*': HERE }), await nameServer(t, {})];
    const [{ port }] = await apps(t, 1);
    first.gate = until(() => second.asked.length > 0);
    const proxy = await proxyFor(t, [{ dns: `a.test:${port}` }], asking(first, second));
    t.deepEqual(await members(proxy), [`127.0.0.1:${port}`]);
  },
);

// The host is always localhost, which the system finds without asking anyone.
const ELSEWHERE = { localhost: { A: ['127.0.0.2'] } };

/** Servers that say which address they are at, and make every request take a new connection. */
async function twins(t, hosts = ['127.0.0.1', '127.0.0.2', '127.0.0.3']) {
  const port = await reservePort();
  for (const host of hosts) {
    const server = createServer((_, response) =>
      response.setHeader('connection', 'close').end(host),
    );
    await serve(t, server, { host, port });
  }
  return [`localhost:${port}`];
}

for (const workers of [1, 2]) {
  test.serial(
    `with ${workers} workers, probes and requests find a url's host in dns.servers`,
    async (t) => {
      const servers = [await nameServer(t, { '*': 'REFUSED' }), await nameServer(t, ELSEWHERE)];
      const settings = { ...asking(...servers), workers, admin: { listen: 0 } };
      const proxy = await proxyProcess(t, await twins(t, ['127.0.0.2']), settings);
      t.is((await stateOf(proxy)).health, 'up');
      t.is((await request(proxy)).body, '127.0.0.2');
    },
  );
}

test.serial(
  "a url's host follows the answers, outlasts a fault, and else is the system's",
  async (t) => {
    const dns = await nameServer(t, ELSEWHERE);
    const proxy = await proxyFor(t, await twins(t), asking(dns));
    for (const [localhost, reached] of [
      [{ A: ['127.0.0.3'] }, '127.0.0.3'],
      ['NXDOMAIN', '127.0.0.1'],
      [{ A: ['127.0.0.2'], AAAA: 'silence' }, '127.0.0.2'],
      ['SERVFAIL', '127.0.0.2'],
      ['silence', '127.0.0.2'],
    ]) {
      dns.zone = { localhost };
      t.is((await request(proxy)).body, reached);
    }
  },
);

for (const fault of ['REFUSED', 'silence']) {
  test.serial(
    `when dns.servers give ${fault}, a url's host is reached within its timeout`,
    async (t) => {
      const dns = await nameServer(t, { '*': fault });
      // Less than it takes to give up on a server.
      const limits = { timeouts: { connect: '2s' }, health: { timeout: '2s' } };
      const proxy = await proxyFor(t, await twins(t), { ...asking(dns), ...limits });
      for (let i = 0; i < 5; i++) t.is((await request(proxy)).body, '127.0.0.1');
      t.like(await stateOf(proxy), { health: 'up', counts: { failures: 0 } });
      dns.zone = ELSEWHERE;
      await until(async () => (await request(proxy)).body === '127.0.0.2');
    },
  );
}

test.serial("a reload that changes dns.servers applies to a url's host", async (t) => {
  const upstreams = await twins(t);
  const proxy = await proxyFor(t, upstreams);
  t.is((await request(proxy)).body, '127.0.0.1');
  const settings = { ...asking(await nameServer(t, ELSEWHERE)), log: { level: 'silent' } };
  await proxy.reload(settingsFor(upstreams, settings));
  t.is((await request(proxy)).body, '127.0.0.2');
});
