import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import test from 'ava';
import { createPlacement } from '../../dist/index.js';
import { keys, request, servers, setMode, tally } from '../support/client.js';
import { save, scratchFile } from '../support/files.js';
import { CLI, launch, proxyProcess, ringway } from '../support/processes.js';
import { becomes, QUICK_PROBES, settingsFor } from '../support/proxy.js';
import { apps, reservePort, serve } from '../support/servers.js';
import { until } from '../support/wait.js';

const USERS = keys(60, 'zoë');
const linesOf = (names, users = USERS) => users.map((key, i) => `${key}\t${names[i]}\n`).join('');
const input = USERS.join('\n');

function byHash(upstreams, users = USERS) {
  const placement = createPlacement({ upstreams: upstreams.map(({ entry }) => entry) });
  return users.map((key) => placement.locate(key));
}

/** Sessions that began on two upstreams, in a pool that has since gained a third. */
async function grown(t, more) {
  const upstreams = await apps(t, 3);
  const settings = {
    listen: await reservePort(),
    admin: { listen: await reservePort(), token: 's3cret' },
    hold: {},
    stateDir: null,
    watch: false,
    ...more,
  };
  const proxy = await proxyProcess(t, upstreams.slice(0, 2), settings);
  const held = await servers(proxy, USERS);
  const run = (...args) => ringway(t, [...args, '-c', proxy.file], { input });
  const reload = (list) => (save(proxy.file, settingsFor(list, settings)), run('reload'));
  await reload(upstreams);
  const configOf = (list, change) => scratchFile(t, settingsFor(list, { ...settings, ...change }));
  const plan = (next, ...args) => ringway(t, ['plan', proxy.file, next, ...args], { input });
  return { upstreams, proxy, held, run, reload, configOf, plan };
}

/** An admin API that gives these answers, by path. */
function adminApi(t, answers) {
  const server = createServer(({ url }, response) => {
    response.writeHead(url in answers ? 200 : 404, { 'Ringway-Admin': '1' });
    response.end(JSON.stringify(answers[url] ?? { error: 'there is no such route' }));
  });
  return serve(t, server);
}

test.serial('locate says where held keys really go, and the hash for the rest', async (t) => {
  const { upstreams, proxy, held, run } = await grown(t);
  t.notDeepEqual(held, byHash(upstreams));
  t.like(await run('locate'), { code: 0, stdout: linesOf(held), stderr: '' });
  t.like(await run('locate', '--hash-only'), { stdout: linesOf(byHash(upstreams)), stderr: '' });

  const index = byHash(upstreams).indexOf('app-3');
  const other = held[index] === 'app-1' ? 'app-2' : 'app-1';
  t.is(
    (await run('locate', '--explain', USERS[index])).stdout,
    `${USERS[index]}\t${held[index]}\tapp-3\t${other}\n`,
  );

  // More keys, and more bytes, than one call may carry.
  const strangers = [...keys(2500), ...keys(6, 'x'.repeat(900_000))];
  const many = await ringway(t, ['locate', '-c', proxy.file], {
    input: [...strangers, ...USERS].join('\n'),
  });
  t.is(many.stderr, '');
  t.true(many.stdout === linesOf(byHash(upstreams, strangers), strangers) + linesOf(held));
});

test.serial('locate follows keys whose holder is disabled, or dead', async (t) => {
  const { upstreams, proxy, run } = await grown(t, {
    admin: { listen: await reservePort() },
    health: QUICK_PROBES,
  });
  await setMode(proxy, 'app-1', 'disabled');
  t.is((await run('locate')).stdout, linesOf(await servers(proxy, USERS)));
  upstreams[1].stop();
  await becomes(proxy, 'app-2', 'down');
  t.is((await run('locate')).stdout, linesOf(USERS.map(() => 'app-3')));
  t.deepEqual(tally(await servers(proxy, USERS)), { 'app-3': 60 });
});

test.serial('locate finds held keys while every upstream drains', async (t) => {
  const { upstreams, held, run, reload } = await grown(t);
  await reload(upstreams.map(({ entry }) => ({ ...entry, mode: 'draining' })));
  t.is((await run('locate')).stdout, linesOf(held));
  t.like(await run('locate', 'stranger'), { code: 1, stdout: '' });
});

test.serial('when they cannot ask, locate and plan show the hash and say why', async (t) => {
  const { upstreams, proxy, configOf } = await grown(t);
  const silent = await serve(t, createTcpServer());
  const admin = { listen: new URL(proxy.adminUrl).host };
  const others = await apps(t, 3);
  const cases = [
    [upstreams, { admin: null }, /no admin section/],
    [upstreams, { admin: { listen: 0 } }, /port 0/],
    [upstreams, { admin: { listen: await reservePort() } }, /ECONNREFUSED/],
    [upstreams, { admin: { listen: silent.port } }, /no answer in 5s/],
    [upstreams, { admin: { listen: upstreams[0].port } }, /not Ringway's admin API/],
    [upstreams, { admin }, /needs its token/],
    [upstreams, { listen: await reservePort() }, /serves http.*not this config's/],
    [others, {}, /has other upstreams/],
  ];
  for (const [list, change, why] of cases) {
    const run = await ringway(t, ['locate', '-c', configOf(list, change)], { input });
    t.like(run, { code: 0, stdout: linesOf(byHash(upstreams)) });
    t.regex(run.stderr, /^Warning: this is the hash alone.*\n$/);
    t.regex(run.stderr, why);
  }

  const args = ['plan', configOf(others), configOf(others.slice(1)), '--keys', '-'];
  const asked = await ringway(t, args, { input });
  t.regex(asked.stderr, /hash alone.*has other upstreams/);
  t.like(await ringway(t, [...args, '--hash-only'], { input }), {
    stdout: asked.stdout,
    stderr: '',
  });
});

test.serial('--admin names a proxy that listens elsewhere than the file says', async (t) => {
  const { upstreams, proxy, held, configOf } = await grown(t);
  const file = configOf(upstreams, { listen: await reservePort(), admin: { token: 's3cret' } });
  const run = await ringway(t, ['locate', '-c', file, '--admin', proxy.adminUrl], { input });
  t.like(run, { stdout: linesOf(held), stderr: '' });
});

test.serial('locate goes on by the hash if the proxy stops meanwhile', async (t) => {
  const { upstreams, proxy, held } = await grown(t);
  const child = spawn(process.execPath, [CLI, 'locate', '-c', proxy.file]);
  t.teardown(() => child.kill());
  const seen = { stdout: '', stderr: '' };
  for (const name of Object.keys(seen))
    child[name].setEncoding('utf8').on('data', (text) => (seen[name] += text));
  child.stdin.write(`${input}\n`);
  await until(() => seen.stdout === linesOf(held));
  await proxy.kill();
  child.stdin.end(input);
  t.deepEqual(await once(child, 'close'), [0, null]);
  t.is(seen.stdout, linesOf(held) + linesOf(byHash(upstreams)));
  t.regex(seen.stderr, /^Warning: the remaining keys go by the hash alone.*\n$/);
});

test.serial('without hold, locate and plan contact nobody', async (t) => {
  let calls = 0;
  const { port, url } = await serve(
    t,
    createTcpServer((socket) => (calls++, socket.destroy())),
  );
  const file = scratchFile(t, { key: 'ip', upstreams: ['a:1'], admin: { listen: port } });
  for (const args of [
    ['locate', '-c', file],
    ['locate', '-c', file, '--admin', url],
    ['plan', file, file, '--keys', '-'],
  ])
    t.like(await ringway(t, args, { input }), { code: 0, stderr: '' });
  t.is(calls, 0);
});

test.serial('plan moves a held key only if its upstream is removed or disabled', async (t) => {
  const { upstreams, proxy, held, configOf, plan, reload } = await grown(t);
  const [first, ...rest] = upstreams;
  const onFirst = tally(held)['app-1'];
  for (const [change, affected] of [
    [{ name: 'renamed' }, 0],
    [{ mode: 'draining' }, 0],
    [{ weight: 9 }, 0],
    [{ mode: 'disabled' }, onFirst],
  ]) {
    const next = configOf([{ ...first.entry, ...change }, ...rest]);
    t.like(JSON.parse((await plan(next, '--keys', '-', '--json')).stdout), {
      moved: affected / 60,
      heldKeys: 60,
      sessions: { held: 60, affected, worstCase: affected },
    });
  }

  const affects = new RegExp(`^This affects ${onFirst} of 60 live sessions.*rest stay where`, 'm');
  t.regex((await plan(configOf(rest))).stdout, affects);
  const listed = await plan(configOf(rest), '--keys', '-', '--list');
  t.regex(listed.stderr, affects);

  t.regex((await reload(rest)).stdout, affects);
  const now = await servers(proxy, USERS);
  const moves = USERS.map((key, i) => (held[i] === now[i] ? '' : `${key}\tapp-1\t${now[i]}\n`));
  t.is(listed.stdout, moves.join(''));
});

test.serial('plan says that every session may move if holds stop applying', async (t) => {
  const { upstreams, configOf, plan } = await grown(t);
  const unheld = configOf(upstreams, { hold: null });
  const { stdout, stderr } = await plan(unheld, '--keys', '-', '--list');
  t.is(stdout.match(/\tapp-3\n/g).length, tally(byHash(upstreams))['app-3']);
  t.regex(stderr, /0 of 60 live sessions.*The rest may move too/);
  const rekeyed = await plan(configOf(upstreams, { key: 'ip' }), '--keys', '-', '--json');
  t.deepEqual(JSON.parse(rekeyed.stdout).sessions, { held: 60, affected: 0, worstCase: 60 });
});

test.serial('drain and disable count live sessions, and status those that moved', async (t) => {
  const { proxy, held, run } = await grown(t);
  const count = tally(held)['app-1'];
  const drain = launch(t, process.execPath, [CLI, 'drain', 'app-1', '--wait', '-c', proxy.file]);
  await drain.prints(/still has/);
  t.regex(drain.stdout, new RegExp(`^app-1 keeps ${count} live sessions$`, 'm'));
  t.regex(drain.stdout, /^app-1 should take about (29|30)m to drain\. .*hold\.max/m);
  await drain.kill();

  t.regex((await run('disable', 'app-1')).stdout, new RegExp(`gives up ${count} live sessions\n$`));
  await servers(proxy, USERS);
  const moved = `Sessions moved: ${count} (0 refused, 0 down, 0 removed, ${count} disabled)`;
  await t.notThrowsAsync(until(async () => (await run('status')).stdout.includes(moved)));
});

test.serial('a state folder that cannot be written is no Redis, and blocks no drain', async (t) => {
  const stateDir = join(scratchFile(t, 'not a folder'), 'state');
  const { run } = await grown(t, { stateDir });
  const { stdout, stderr } = await run('status');
  t.regex(stderr, /^Warning: state cannot be kept in/m);
  t.notRegex(stdout, /Redis/);
  t.regex((await run('drain', 'app-3', '--timeout', '20s')).stdout, /app-3 is drained\n$/);
});

test.serial('the commands cope with a release that has no warnings or sessions', async (t) => {
  const upstreams = await apps(t, 3);
  const proxy = await proxyProcess(t, upstreams, { admin: { listen: 0 }, hold: {} });
  await request(proxy, { key: 'alice' });
  const status = await proxy.status();
  for (const field of ['pid', 'warnings', 'sessions', 'state']) delete status[field];
  status.holds = { store: 'redis', keys: 1, problem: 'ECONNREFUSED' };
  status.upstreams[0].mode = 'draining';
  const { url } = await adminApi(t, {
    '/api/status': status,
    '/api/upstreams/app-1/mode': { name: 'app-1', mode: 'draining', moved: 0.3, unserved: 0 },
  });
  const run = (...args) => ringway(t, [...args, '-c', proxy.file, '--admin', url], { input });

  t.regex((await run('status')).stdout, /^Redis is out of reach \(ECONNREFUSED\)/m);
  const drain = await run('drain', 'app-1', '--timeout', '0s');
  t.regex(drain.stdout, /^app-1 is draining; about 30.0% of keys moved.*\n$/);
  t.regex(drain.stderr, /^gave up: .*Redis is out of reach\n$/);
  const locate = await run('locate');
  t.is(locate.stdout, linesOf(byHash(upstreams)));
  t.regex(locate.stderr, /hash alone.*cannot tell its holds/);
});
