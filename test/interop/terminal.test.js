// Real shells, and a real terminal, which script(1) provides.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { parse } from 'yaml';
import { save, scratchFolder } from '../support/files.js';
import { CLI } from '../support/processes.js';
import { proxyFor } from '../support/proxy.js';
import { app } from '../support/servers.js';
import { until } from '../support/wait.js';

function terminal(t, command) {
  const [cwd, bin] = [scratchFolder(t), scratchFolder(t)];
  const launcher = `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n`;
  writeFileSync(join(bin, 'ringway'), launcher, { mode: 0o755 });
  const env = { PATH: `${bin}:${process.env.PATH}`, HOME: bin, TMPDIR: bin, TERM: 'vt100' };
  const child = spawn('script', ['-qec', command, '/dev/null'], { cwd, env });
  const exit = once(child, 'close').then(([code]) => code);
  t.teardown(() => child.kill('SIGKILL') && exit);
  let screen = '';
  child.stdout.setEncoding('utf8').on('data', (data) => (screen += data));
  const shows = (pattern) => until(() => pattern.test(screen)).catch(() => t.fail(screen));
  const type = (keys, pattern) => {
    screen = '';
    child.stdin.write(keys);
    return pattern && shows(pattern);
  };
  return { cwd, exit, shows, type };
}

test('init asks for what is missing, and again after a bad answer', async (t) => {
  const { cwd, exit, shows, type } = terminal(t, 'ringway init');
  await shows(/kind of app/);
  await type('expres\n', /Did you mean "express"[^]*kind of app/);
  await type('1\n', /its servers/);
  await type('a:b\n', /not a port[^]*its servers/);
  await type('3001, 3002\n', /ringway start/);
  t.is(await exit, 0);
  t.like(parse(readFileSync(join(cwd, 'ringway.yaml'), 'utf8')), {
    key: { cookie: 'connect.sid' },
    upstreams: [{ url: 'http://127.0.0.1:3001' }, { url: 'http://127.0.0.1:3002' }],
  });
});

test('init writes nothing after Ctrl-C', async (t) => {
  const { cwd, exit, shows, type } = terminal(t, 'ringway init --app mcp');
  await shows(/its servers/);
  await type('\x03', /Nothing was written/);
  t.is(await exit, 1);
  t.deepEqual(readdirSync(cwd), []);
});

for (const [shell, load] of [
  ['bash --norc', 'eval "$(ringway completion bash)"'],
  ['zsh -f', 'eval "$(ringway completion zsh)"'],
  ['fish --no-config', 'ringway completion fish | source'],
]) {
  test(`${shell} completes commands, flags, files and upstreams`, async (t) => {
    const { url, port } = await app(t, 'a');
    const proxy = await proxyFor(t, [{ url }], { admin: { listen: 0 } });
    const { cwd, type } = terminal(t, shell);
    const admin = { listen: new URL(proxy.adminUrl).host };
    save(join(cwd, 'site.yaml'), { key: 'ip', upstreams: [url], admin });
    await type(`${load}; expr 6 '*' 111\n`, /666/);
    await type('ringway che\tsi\t\n', /site.yaml is valid/);
    await type('ringway drain --conf\tsi\t127.0.0.1:\t\n', new RegExp(`:${port} is draining`));
    await type('ringway init --app dj\t3001\n', /for Django/);
    t.deepEqual(readdirSync(cwd).sort(), ['ringway.yaml', 'site.yaml']);
  });
}
