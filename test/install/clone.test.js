import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import test from 'ava';
import { request } from '../support/client.js';
import { ROOT, save, scratchFile, scratchFolder } from '../support/files.js';
import { launch } from '../support/processes.js';
import { until } from '../support/wait.js';

const builds = ({ stdout }) => stdout.match(/^> node scripts\/build\.js$/gm)?.length;

/** What a shell in the clone would have: none of this checkout's programs, or of npm's variables. */
const OUTSIDE = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) => name.startsWith('npm_'))
      .map((name) => [name, undefined]),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.endsWith('node_modules/.bin'))
    .join(delimiter),
  npm_config_prefer_offline: 'true',
};

test('in a fresh clone, npm start and npm test install what they need, and only then', async (t) => {
  const cwd = scratchFolder(t);
  execFileSync('git', ['clone', '--quiet', ROOT, cwd], { stdio: 'pipe' });
  const env = { ...OUTSIDE, NODE_ENV: 'production' };
  const finish = async (command, args, more) => {
    const run = launch(t, command, args, { cwd, env: { ...env, ...more } });
    await run.exit;
    return run;
  };

  // `prepare` runs inside an install, so it must not begin another.
  t.not((await finish('npm', ['run', 'prepare'])).code, 0);
  t.false(existsSync(join(cwd, 'node_modules')));

  // In a group of its own, since npm's children outlive it.
  const demo = launch(t, 'npm', ['start', '--', '--listen', '0'], { cwd, env, detached: true });
  const stop = () => 'code' in demo || process.kill(-demo.child.pid, 'SIGKILL');
  t.teardown(stop);
  await until(() => demo.stdout.includes('Ringway is at') || 'code' in demo, 300_000);
  const [, url] = await demo.prints(/Ringway is at (\S+),/);
  t.regex((await request({ url })).body, /^app-\d/);
  stop();
  await demo.exit;
  t.is(builds(demo), 1);

  t.is((await finish('npm', ['prune', '--omit=dev', '--ignore-scripts', '--no-audit'])).code, 0);
  t.false(existsSync(join(cwd, 'node_modules/ava')));
  const tests = await finish('npm', ['test', '--', 'test/placement/ring.test.js']);
  t.is(tests.code, 0, tests.stdout + tests.stderr);
  t.regex(tests.stdout, /\d+ tests passed/);
  t.is(builds(tests), 1);
  t.is((await finish('git', ['status', '--porcelain'])).stdout, '');

  // From here on npm is one that fails, which is quick and shows whether it was called.
  const npm = scratchFile(t, '#!/bin/sh\nexit 7\n', 'npm');
  chmodSync(npm, 0o755);
  const check = () =>
    finish(process.execPath, ['scripts/install-needed.js'], {
      PATH: dirname(npm) + delimiter + env.PATH,
    });
  t.like(await check(), { code: 0, stdout: '', stderr: '' });

  const manifest = join(cwd, 'node_modules/yaml/package.json');
  const current = readFileSync(manifest);
  save(manifest, '{ "version": "1.0.0" }');
  const stale = await check();
  t.is(stale.code, 7);
  t.regex(stale.stderr, /yaml is 1\.0\.0, not /);

  save(manifest, current);
  rmSync(join(cwd, 'node_modules/.package-lock.json'));
  t.is((await check()).code, 7, 'an install that was interrupted');
});

test('the lockfile names no registry, and has the licence of the package', (t) => {
  const read = (name) => readFileSync(join(ROOT, name), 'utf8');
  t.false(read('package-lock.json').includes('"resolved"'));
  t.is(JSON.parse(read('package-lock.json')).packages[''].license, 'MIT');
  t.is(JSON.parse(read('package.json')).license, 'MIT');
});
