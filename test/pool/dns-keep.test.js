import { createServer } from 'node:http';
import test from 'ava';
import { loadConfig } from '../../dist/config/load.js';
import { MAX_MEMBERS } from '../../dist/placement/algorithms.js';
import { attend, keptIn, NOBODY } from '../../dist/pool/attendance.js';
import { discover } from '../../dist/pool/discovery.js';
import { KeepAdvice } from '../../dist/pool/keep-advice.js';
import { keys, servers } from '../support/client.js';
import { scratchFile } from '../support/files.js';
import { proxyProcess } from '../support/processes.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { reservePort, serve } from '../support/servers.js';
import { until } from '../support/wait.js';
import { nameServer } from './name-server.js';

// The tests run in turn: the DNS servers live in this process, and a busy one passes for silent.

const SERVICE = '_http._tcp.app.test';
const TEN = Array.from({ length: 10 }, (_, index) => index + 1);
const at = (number) => `127.0.0.${number}`;

/** For each kind of entry: how to write it, and a zone that lists some servers, by their numbers. */
const KINDS = {
  dns: {
    entry: (port) => ({ dns: `app.test:${port}` }),
    zone: (numbers) => ({ 'app.test': { A: numbers.map(at) } }),
  },
  srv: {
    entry: () => ({ srv: SERVICE }),
    zone: (numbers, port, rank = () => []) => ({
      [SERVICE]: { SRV: numbers.map((number) => [`n${number}.test`, port, ...rank(number)]) },
      ...Object.fromEntries(TEN.map((number) => [`n${number}.test`, { A: [at(number)] }])),
    }),
  },
};

/** Rounds of discovery on a clock of its own. Each gives the numbers of the members. */
async function rounds(t, kind, settings) {
  const dns = await nameServer(t, {});
  const rig = { warnings: [] };
  const advice = new KeepAdvice((_, message) => rig.warnings.push(message));
  let config;
  rig.configure = ({ keep = '60s', upstreams = [kind.entry(80)], ...more } = {}) => {
    const written = { ...more, dns: { servers: [dns.address], keep } };
    config = loadConfig(scratchFile(t, settingsFor(upstreams, written)));
  };
  rig.lookUp = async (seconds, answer, rank) => {
    dns.zone = Array.isArray(answer) ? kind.zone(answer, 80, rank) : answer;
    rig.membership = await discover(config, rig.membership, seconds * 1000);
    advice.review(rig.membership, config.dns.keep);
    return rig.membership.members.map(({ address }) => Number(address.host.split('.')[3]));
  };
  rig.configure(settings);
  return rig;
}

/** Ten servers, and a name for which each answer can leave out two of them. */
async function subsets(t, kind) {
  const port = await reservePort();
  for (const host of TEN.map(at)) {
    const server = createServer((_, response) => response.setHeader('x-app', host).end());
    await serve(t, server, { host, port });
  }
  const dns = await nameServer(t, kind.zone(TEN, port));
  return {
    upstreams: [kind.entry(port)],
    dns: { servers: [dns.address], refresh: '50ms' },
    async omit(...numbers) {
      const listed = TEN.filter((number) => !numbers.includes(number));
      dns.zone = kind.zone(listed, port);
      // A round asks about this name at most twice, and begins only when the last is in effect.
      dns.asked.length = 0;
      await until(() => dns.asked.filter((name) => name.endsWith('app.test')).length > 4);
    },
  };
}

for (const [name, kind] of Object.entries(KINDS)) {
  test.serial(`${name}: answers of 8 in 10 move no key, even across a reload`, async (t) => {
    const { upstreams, dns, omit } = await subsets(t, kind);
    const settings = { dns: { ...dns, keep: '1h' }, log: { level: 'silent' } };
    const proxy = await proxyFor(t, upstreams, settings);
    const homes = await servers(proxy, keys(100));
    t.is(new Set(homes).size, 10);
    for (const number of [1, 3, 5, 7, 9, 1, 3, 1]) {
      await omit(number, number + 1);
      if (number === 5) await proxy.reload(settingsFor(upstreams, settings));
      t.deepEqual(await servers(proxy, keys(100)), homes);
    }
    const { events, lookups } = await proxy.status();
    t.like(lookups, [{ members: 10 }]);
    t.false(events.some(({ type }) => ['discovery', 'lookup-flapping'].includes(type)));
  });

  test.serial(`${name}: without dns.keep, the log names it once`, async (t) => {
    const { upstreams, dns, omit } = await subsets(t, kind);
    const proxy = await proxyProcess(t, upstreams, { dns });
    for (const number of [1, 3, 1, 3, 1, 3, 1]) await omit(number, number + 1);
    await proxy.kill('SIGTERM');
    const warnings = proxy.logs().filter(({ event }) => event === 'lookup-flapping');
    t.is(warnings.length, 1);
    t.is(warnings[0].level, 'warn');
    t.regex(warnings[0].msg, /app\.test.* set dns\.keep/);
  });

  test.serial(`${name}: a member leaves once it has been absent for dns.keep`, async (t) => {
    const { lookUp } = await rounds(t, kind);
    await lookUp(0, [1, 2, 3]);
    t.deepEqual(await lookUp(100, [1]), [1, 2, 3]);
    t.deepEqual(await lookUp(130, [1, 2]), [1, 2, 3]);
    t.deepEqual(await lookUp(159, [1, 4]), [1, 2, 3, 4]);
    t.deepEqual(await lookUp(160, [1, 4]), [1, 2, 4]);
    t.deepEqual(await lookUp(219, [1, 4]), [1, 4]);
  });

  test.serial(`${name}: time in which lookups fail is not absence`, async (t) => {
    const { lookUp } = await rounds(t, kind);
    await lookUp(0, [1, 2]);
    await lookUp(10, [1]);
    t.deepEqual(await lookUp(500, { '*': 'SERVFAIL' }), [1, 2]);
    t.deepEqual(await lookUp(1000, { '*': 'NXDOMAIN' }), [1, 2]);
    t.deepEqual(await lookUp(1059, [1]), [1, 2]);
    t.deepEqual(await lookUp(1060, [1]), [1]);
  });

  test.serial(`${name}: a kept member follows its entry, and goes with it`, async (t) => {
    const rig = await rounds(t, kind);
    await rig.lookUp(0, [1, 2]);
    await rig.lookUp(1, [1]);
    rig.configure({ upstreams: [{ ...kind.entry(80), weight: 3, mode: 'draining' }] });
    await rig.lookUp(2, [1]);
    t.like(rig.membership.members[1], { weight: 3, mode: 'draining', address: { host: at(2) } });
    rig.configure({ upstreams: [{ dns: 'other.test:80' }] });
    t.deepEqual(await rig.lookUp(3, { 'other.test': { A: [at(9)] } }), [9]);
    rig.configure();
    t.deepEqual(await rig.lookUp(4, [1]), [1]);
  });
}

test.serial('a changed dns.keep applies to the kept, and brings back nobody', async (t) => {
  const { lookUp, configure } = await rounds(t, KINDS.dns);
  await lookUp(0, [1, 2]);
  await lookUp(1, [1]);
  configure({ keep: '0s' });
  t.deepEqual(await lookUp(2, [1]), [1]);
  configure({ keep: '1h' });
  t.deepEqual(await lookUp(3, [1]), [1]);
});

test.serial('no SRV target outlasts "no such service"', async (t) => {
  const { lookUp } = await rounds(t, KINDS.srv);
  await lookUp(0, [1, 2]);
  await lookUp(1, [1]);
  t.deepEqual(await lookUp(2, { [SERVICE]: { SRV: [['.', 0]] } }), []);
  t.deepEqual(await lookUp(3, { '*': 'SERVFAIL' }), []);
});

test.serial('an absent SRV target changes no weight or tier', async (t) => {
  const rig = await rounds(t, KINDS.srv);
  const rank = (number) => ({ 1: [10, 1], 2: [20, 100], 3: [20, 25] })[number];
  await rig.lookUp(0, [1, 2, 3], rank);
  const { members } = rig.membership;
  await rig.lookUp(1, [3], rank);
  t.deepEqual(rig.membership.members, members);
});

test.serial('SRV weights of 100/n stay equal while a target is kept', async (t) => {
  const rig = await rounds(t, KINDS.srv);
  await rig.lookUp(0, [1, 2, 3], () => [0, 33]);
  const { members } = rig.membership;
  await rig.lookUp(1, [1, 2], () => [0, 50]);
  t.deepEqual(rig.membership.members, members);
});

test.serial('a rolling restart is not flapping, however often it comes', async (t) => {
  const { lookUp, warnings } = await rounds(t, KINDS.dns, { keep: '0s' });
  const restart = [[2], [1, 2], [1], [1, 2]];
  const answers = [[1, 2], ...restart, ...Array(60).fill([1, 2]), ...restart];
  for (const [index, answer] of answers.entries()) await lookUp(index, answer);
  t.deepEqual(warnings, []);
});

test.serial('a dns.keep that is too short is named again, once', async (t) => {
  const { lookUp, configure, warnings } = await rounds(t, KINDS.dns, { keep: '0s' });
  for (let turn = 0; turn < 40; turn++) {
    if (turn === 20) configure({ keep: '5s' });
    await lookUp(turn * 10, turn % 3 === 0 ? [1, 2] : [1]);
  }
  t.is(warnings.length, 2);
  t.regex(warnings[0], /such as 127\.0\.0\.2:80.* set dns\.keep/);
  t.regex(warnings[1], /raise dns\.keep/);
});

test.serial('kept members give way when the pool has no room, and that is said once', async (t) => {
  const upstreams = [{ ...KINDS.dns.entry(80), weight: 80 }];
  const { lookUp, warnings } = await rounds(t, KINDS.dns, { upstreams, hash: { points: 100_000 } });
  await lookUp(0, [1]);
  t.deepEqual(await lookUp(1, [2]), [1, 2]);
  t.deepEqual(await lookUp(2, [3]), [3]);
  t.deepEqual(await lookUp(3, [4]), [4]);
  t.is(warnings.length, 1);
  t.regex(warnings[0], /no room.* Lower dns\.keep/);
});

test('ever new members fill a table of bounded size, which forgets the longest absent', (t) => {
  let attendance = NOBODY;
  for (let round = 0; round < 30; round++) {
    const answer = new Map(keys(1000, round).map((name) => [name, round]));
    attendance = attend(attendance, answer, Infinity, round);
  }
  t.is(attendance.sightings.size, MAX_MEMBERS + 1);
  t.is(Math.min(...keptIn(attendance)), 19);
});
