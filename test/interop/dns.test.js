import { createServer } from 'node:http';
import { Resolver } from 'node:dns/promises';
import test from 'ava';
import { keys, request, servers, setMode, tally } from '../support/client.js';
import { scratchFile } from '../support/files.js';
import { launch, ringway } from '../support/processes.js';
import { program } from '../support/programs.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { apps, reservePort, serve } from '../support/servers.js';
import { until } from '../support/wait.js';

const KEYS = keys(300);

/** dnsmasq, answering for `.test` from the records that `serve` gives it. It asks no one else. */
async function dnsServer(t) {
  const port = await reservePort();
  const resolver = new Resolver({ timeout: 100, tries: 1 });
  resolver.setServers([`127.0.0.1:${port}`]);
  let run;
  const stop = () => run?.kill();
  return {
    settings: { dns: { servers: [`127.0.0.1:${port}`], refresh: '50ms' } },
    stop,
    async serve(...records) {
      await stop();
      const alone = [
        '--no-daemon',
        '--conf-file=/dev/null',
        '--no-resolv',
        '--no-hosts',
        '--local=/test/',
      ];
      const where = ['--bind-interfaces', '--listen-address=127.0.0.1', `--port=${port}`];
      run = launch(t, program('dnsmasq'), [
        ...alone,
        ...where,
        '--host-record=ready.test,127.0.0.1',
        ...records,
      ]);
      await until(() => resolver.resolve4('ready.test').catch(() => false));
    },
  };
}

const host = (name, address) => `--host-record=${name},${address}`;
const srv = (target, port, priority, weight) =>
  `--srv-host=_http._tcp.app.test,${target},${port},${priority},${weight}`;
const members = async (proxy) => (await proxy.status()).upstreams.map(({ name }) => name);
const problem = async (proxy) => (await proxy.status()).lookups[0].problem;

/** Servers on one port of several loopback addresses, each named as discovery names it. */
async function pods(t, ...addresses) {
  const port = await reservePort();
  const names = addresses.map((address) =>
    address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`,
  );
  for (const [index, host] of addresses.entries()) {
    await serve(
      t,
      createServer((req, res) => res.setHeader('x-app', names[index]).end(req.headers.host)),
      { host, port },
    );
  }
  return { port, names };
}

test('each A and AAAA answer is a member, and only a real change moves keys', async (t) => {
  const addresses = ['127.0.0.2', '127.0.0.3', '::1', '127.0.0.4'];
  const { port, names } = await pods(t, ...addresses);
  const records = addresses.map((address) => host('app.test', address));
  const dns = await dnsServer(t);
  await dns.serve(...records.slice(0, 3));
  const proxy = await proxyFor(t, [{ dns: `app.test:${port}` }], {
    ...dns.settings,
    preserveHost: false,
  });
  t.deepEqual(await members(proxy), names.slice(0, 3));
  t.is((await request(proxy)).body, `app.test:${port}`);
  const owners = await servers(proxy, KEYS);

  for (const outage of [() => dns.stop(), () => dns.serve()]) {
    await outage();
    await until(() => problem(proxy));
    t.deepEqual(await servers(proxy, KEYS), owners);
    await dns.serve(...records.slice(0, 3).reverse());
    await until(async () => !(await problem(proxy)));
  }
  t.deepEqual(await servers(proxy, KEYS), owners);
  const kinds = new Set((await proxy.status()).events.map(({ type }) => type));
  t.deepEqual([...kinds], ['lookup-failed', 'lookup-recovered']);

  await dns.serve(...records);
  await until(async () => (await members(proxy)).length === 4);
  const grown = await servers(proxy, KEYS);
  t.deepEqual([...new Set(grown.filter((name, index) => name !== owners[index]))], [names[3]]);

  await dns.serve(records[0], records[1]);
  await until(async () => (await members(proxy)).length === 2);
});

test('SRV weights and priorities are honoured', async (t) => {
  const [a, b, c] = await apps(t, 3);
  const hosts = ['a', 'b', 'c'].map((name) => host(`${name}.test`, '127.0.0.1'));
  const dns = await dnsServer(t);
  await dns.serve(
    ...hosts,
    srv('a.test', a.port, 10, 60),
    srv('b.test', b.port, 10, 20),
    srv('c.test', c.port, 20, 0),
  );
  const proxy = await proxyFor(t, [{ srv: '_http._tcp.app.test' }], dns.settings);
  t.deepEqual(await members(proxy), [`a.test:${a.port}`, `b.test:${b.port}`, `c.test:${c.port}`]);
  const counts = tally(await servers(proxy, keys(2000)));
  t.deepEqual(Object.keys(counts).sort(), ['app-1', 'app-2']);
  t.true(Math.abs(counts['app-1'] - 1500) < 100);
  a.stop();
  b.stop();
  t.deepEqual(tally(await servers(proxy, KEYS)), { 'app-3': KEYS.length });
});

test('equal SRV weights that shrink as the pool grows move keys only to the newcomer', async (t) => {
  const upstreams = await apps(t, 3);
  const dns = await dnsServer(t);
  const scale = (count) =>
    dns.serve(
      host('pod.test', '127.0.0.1'),
      ...upstreams
        .slice(0, count)
        .map(({ port }) => srv('pod.test', port, 0, Math.floor(100 / count))),
    );
  await scale(2);
  const proxy = await proxyFor(t, [{ srv: '_http._tcp.app.test' }], dns.settings);
  const owners = await servers(proxy, KEYS);
  await scale(3);
  await until(async () => (await members(proxy)).length === 3);
  t.deepEqual(
    [...new Set((await servers(proxy, KEYS)).filter((name, i) => name !== owners[i]))],
    ['app-3'],
  );
});

test('a name that does not resolve at the start stops nobody else, and joins when it does', async (t) => {
  const { port } = await pods(t, '127.0.0.2');
  const dns = await dnsServer(t);
  await dns.serve();
  const late = { dns: `late.test:${port}` };
  const proxy = await proxyFor(t, [late, ...(await apps(t, 1))], dns.settings);
  const alone = await proxyFor(t, [late], dns.settings);
  t.is((await request(proxy, { key: 'a' })).app, 'app-1');
  t.deepEqual(await servers(alone, ['a', '']), [503, 503]);
  t.is(await problem(proxy), 'no records');
  await dns.serve(host('late.test', '127.0.0.2'));
  await until(
    async () => (await members(proxy)).length === 2 && (await request(alone)).status === 200,
  );
});

test('a mistyped name fails the reload, and a mode outlasts an absence from DNS', async (t) => {
  const { port, names } = await pods(t, '127.0.0.2', '127.0.0.3');
  const records = [host('app.test', '127.0.0.2'), host('app.test', '127.0.0.3')];
  const dns = await dnsServer(t);
  await dns.serve(...records);
  const settings = { ...dns.settings, admin: { listen: 0 }, log: { level: 'silent' } };
  const proxy = await proxyFor(t, [{ dns: `app.test:${port}` }], settings);
  await t.throwsAsync(proxy.reload(settingsFor([{ dns: `ap.test:${port}` }], settings)), {
    message: /does not resolve/,
  });
  t.deepEqual(await members(proxy), names);

  await setMode(proxy, names[1], 'disabled');
  for (const count of [1, 2]) {
    await dns.serve(...records.slice(0, count));
    await until(async () => (await members(proxy)).length === count);
  }
  t.is((await proxy.status()).upstreams[1].mode, 'disabled');
});

test('locate and plan resolve names too', async (t) => {
  const { port } = await pods(t, '127.0.0.2', '127.0.0.3');
  const dns = await dnsServer(t);
  await dns.serve(
    host('one.test', '127.0.0.2'),
    host('two.test', '127.0.0.2'),
    host('two.test', '127.0.0.3'),
  );
  const [one, two, none] = ['one', 'two', 'none'].map((name) =>
    scratchFile(t, settingsFor([{ dns: `${name}.test:${port}` }], dns.settings)),
  );
  const owners = await servers(
    await proxyFor(t, [{ dns: `two.test:${port}` }], dns.settings),
    KEYS,
  );
  t.is(
    (await ringway(t, ['locate', '-c', two, ...KEYS])).stdout,
    KEYS.map((key, i) => `${key}\t${owners[i]}\n`).join(''),
  );
  t.is(JSON.parse((await ringway(t, ['plan', one, two, '--json'])).stdout).minimum, 0.5);
  t.like(await ringway(t, ['plan', one, none]), {
    code: 1,
    stderr: `dns none.test:${port} does not resolve: no records\n`,
  });
});

test("without dns.servers, the system's resolver is used", async (t) => {
  const [{ port }] = await apps(t, 1);
  t.true(
    (await members(await proxyFor(t, [{ dns: `localhost:${port}` }]))).includes(
      `127.0.0.1:${port}`,
    ),
  );
});
