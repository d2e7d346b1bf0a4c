import { dirname } from 'node:path';
import { PassThrough } from 'node:stream';
import test from 'ava';
import { createLogger, LogSink } from '../../dist/telemetry/log.js';
import { request } from '../support/client.js';
import { scratchFile, scratchFolder } from '../support/files.js';
import { CLI, launch, listening, ringway } from '../support/processes.js';
import { app, reservePort } from '../support/servers.js';
import { until } from '../support/wait.js';

test('start runs from flags alone', async (t) => {
  const { url } = await app(t, 'a');
  const args = [CLI, 'start', '--listen', '0', '--upstream', url, '--key', 'header:x-key'];
  const proxy = await listening(launch(t, process.execPath, args, { cwd: scratchFolder(t) }));
  t.is((await request(proxy, { key: 'k' })).app, 'a');
  t.is(await proxy.kill('SIGTERM'), 0);
  t.is(proxy.stderr, '');
});

test('a proxy that would be its own upstream does not start', async (t) => {
  const port = await reservePort();
  const args = ['--listen', port, '--upstream', `localhost:${port}`, '--key', 'ip'];
  const { code, stderr } = await ringway(t, ['start', ...args]);
  t.is(code, 1);
  t.regex(stderr, /^the upstream localhost:\d+ is where the proxy itself listens/);
});

test('a port in use gets one clear line', async (t) => {
  const { url, port } = await app(t, 'a');
  const run = await ringway(t, ['start', '--listen', port, '--upstream', url, '--key', 'ip']);
  t.like(run, {
    code: 1,
    stdout: '',
    stderr: `cannot listen on 127.0.0.1:${port}: the port is already in use\n`,
  });
});

test('check reads ringway.yaml, and --print writes only JSON', async (t) => {
  const cwd = dirname(scratchFile(t, 'key: ip\nupstreams: [a:1]'));
  t.like(await ringway(t, ['check'], { cwd }), { code: 0, stdout: 'ringway.yaml is valid\n' });
  const { stdout } = await ringway(t, ['check', '--print'], { cwd, env: { RINGWAY_LISTEN: '81' } });
  t.like(JSON.parse(stdout), { listen: '127.0.0.1:81', health: { interval: '2s' } });
});

test('a bad config exits 1 without a stack trace, and a wrong call exits 2', async (t) => {
  const file = scratchFile(t, 'key: ip\nupstreams: [a:1]\nlisten: 80a0');
  for (const command of ['check', 'start']) {
    const run = await ringway(t, [command, '-c', file]);
    t.like(run, { code: 1, stdout: '' });
    t.regex(run.stderr, /^[^\n]*ringway.yaml:3: listen: [^\n]*\n$/);
  }
  for (const args of [[], ['nonsense'], ['check', '--nonsense'], ['check', 'a', '-c', 'b']]) {
    t.like(await ringway(t, args), { code: 2, stdout: '' });
  }
  t.is((await ringway(t, ['--help'])).code, 0);
});

test('a terminal gets sentences, with no control character of a user', (t) => {
  const terminal = Object.assign(new PassThrough({ encoding: 'utf8' }), {
    isTTY: true,
    getColorDepth: () => 1,
  });
  const sink = new LogSink(terminal);
  createLogger('info', sink).warn({ event: 'down' }, 'a\x1b[2J is down');
  sink.flush();
  t.regex(terminal.read(), /\d\d:\d\d:\d\d.* .*warn .* a\?\[2J is down\n$/);
});

test('the demo does what it prints, and Ctrl-C ends it', async (t) => {
  const demo = launch(t, process.execPath, [CLI, 'demo', '--listen', '0']);
  const [, users, url] = await demo.prints(/for user in (.*); do curl .* (http\S+); done/);
  const [, stop] = await demo.prints(/curl -X POST (\S+\/stop)/);
  const [, start] = await demo.prints(/curl -X POST (\S+\/start)/);
  const visit = async (user) =>
    (await request({ url }, { headers: { 'x-session-id': user } })).body;
  const placed = async () =>
    (await Promise.all(users.split(' ').map(visit))).map((body) => body.split(':')[0]);

  const before = await placed();
  t.true(before.includes('app-2') && new Set(before).size > 2);
  await fetch(stop, { method: 'POST' });
  (await placed()).forEach((app, index) => t.is(app !== before[index], before[index] === 'app-2'));
  await fetch(start, { method: 'POST' });
  await until(async () => `${await placed()}` === `${before}`);
  t.is(await demo.kill('SIGINT'), 0);
});
