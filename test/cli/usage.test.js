import { basename, dirname } from 'node:path';
import test from 'ava';
import { EXAMPLES } from '../../dist/cli/examples.js';
import { programFor } from '../../dist/cli/program.js';
import { callAdmin } from '../support/client.js';
import { save, scratchFile, scratchFolder } from '../support/files.js';
import { CLI, launch, listening, proxyProcess, ringway } from '../support/processes.js';
import { proxyFor } from '../support/proxy.js';
import { app, apps } from '../support/servers.js';

const ADMIN = { admin: { listen: 0 } };

test("each command's help has an example, which that command takes", async (t) => {
  for (const name of (await programFor()).commands.map((command) => command.name())) {
    t.true(EXAMPLES[name].length > 0, name);
    for (const [call] of EXAMPLES[name]) {
      const program = await programFor();
      const command = program.commands.find((one) => one.name() === name);
      let [help, ran] = ['', false];
      command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
      command.action(() => (ran = true));
      await program.parseAsync(call.split(' >')[0].split(' '), { from: 'user' });
      t.true(ran && help.includes(`ringway ${call}`), call);
    }
  }
});

test('a guess at a command, and a missing file, point to what to run', async (t) => {
  const guess = await ringway(t, ['undrain', 'app-1', '--wait']);
  t.is(guess.code, 2);
  t.regex(guess.stderr, /Run: ringway enable app-1 --wait$/m);
  t.regex((await ringway(t, ['start'], { cwd: scratchFolder(t) })).stderr, /"ringway init"/);
});

test('check and start take a file, and warn alike on standard error alone', async (t) => {
  const { url } = await app(t, 'a');
  const text = `listen: 0\nwatch: no\nadmin: { listen: 0 }\nkey: ip\nupstreams: [${url}]\n`;
  const path = scratchFile(t, `${text}hold:`);
  const [cwd, file] = [dirname(path), basename(path)];
  const checked = await ringway(t, ['check', file], { cwd });
  t.like(checked, { code: 0, stdout: `${file} is valid\n` });
  t.regex(checked.stderr, /^Warning: ringway.yaml:6: hold: has nothing under it.*\n$/);

  const proxy = await listening(launch(t, process.execPath, [CLI, 'start', file], { cwd }));
  await proxy.prints(/Warning.*\n/);
  t.is(proxy.stderr, checked.stderr);
  t.like((await proxy.status()).warnings, [{ type: 'caution' }]);

  save(path, `${text}tls:\nhold:`);
  const reload = await ringway(t, ['reload', '--admin', proxy.adminUrl]);
  t.regex(reload.stderr, /:6: tls: .*\n.*:7: hold: /);
  await proxy.prints(/tls: has nothing.*\n/);
  t.is(proxy.stderr.match(/hold: has nothing/g).length, 1);
  save(path, text);
  await callAdmin(proxy, 'POST', '/api/reload');
  t.deepEqual((await proxy.status()).warnings, []);
  t.notRegex(proxy.stdout, /has nothing/);
});

test('the status has the settings in effect, and notes a variable that overrules the file', async (t) => {
  const env = { RINGWAY_HOLD_IDLE: '8s', RINGWAY_HOLD_MAX: '1h' };
  const proxy = await proxyProcess(
    t,
    await apps(t, 1),
    { ...ADMIN, hold: { idle: '8h' } },
    { env },
  );
  const status = await ringway(t, ['status', '--admin', proxy.adminUrl]);
  t.regex(status.stdout, /forgotten after 8s unused, or at the age of 1h/);
  const note = /^Variables replace what the file says of: hold.idle \(RINGWAY_HOLD_IDLE\)$/m;
  t.regex(status.stdout, note);
  t.regex((await ringway(t, ['check', proxy.file], { env })).stderr, note);
});

test('an upstream can be named by its URL, unless that is ambiguous', async (t) => {
  const [a, b, c] = await apps(t, 3);
  const entries = [a.entry, b.entry, { name: 'twin', url: b.url }, c.entry];
  const pools = { api: { match: { path: '/api' }, upstreams: [{ name: 'api', url: c.url }] } };
  const proxy = await proxyFor(t, entries, { ...ADMIN, pools });
  const run = await ringway(t, ['drain', `${a.url}/`, '--wait', '--admin', proxy.adminUrl]);
  t.regex(run.stdout, new RegExp(`^${a.name} is draining.*\n${a.name} is drained\n$`));

  const preview = async (url, more = '') => {
    const path = `/api/upstreams/${encodeURIComponent(url)}/preview?mode=active${more}`;
    const { name, error } = await (await callAdmin(proxy, 'GET', path)).json();
    return name ?? error;
  };
  t.is(await preview(`127.0.0.1:${a.port}`), a.name);
  t.regex(await preview(`https://127.0.0.1:${a.port}`), /^no upstream/);
  t.regex(await preview(b.url), /^several upstreams .* twin$/);
  t.regex(await preview(c.url), /^several pools .* default, api$/);
  t.is(await preview(c.url, '&pool=api'), 'api');
});
