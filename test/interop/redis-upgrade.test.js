// A replica of release 0.1.0, built from the history, beside one of this version.
import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import ts from 'typescript';
import { setMode } from '../support/client.js';
import { ROOT, scratchFile, scratchFolder } from '../support/files.js';
import { launch, listening } from '../support/processes.js';
import { settingsFor, stateOf } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { areInRedis, BY_COOKIE, logIn, loginApps, redis, replica, strays } from './redis-rig.js';

const RELEASE = '1ba9389';

const hasHistory = spawnSync('git', ['cat-file', '-e', RELEASE], { cwd: ROOT }).status === 0;
if (!hasHistory)
  console.warn(`NOT TESTED: a rolling upgrade, since this checkout lacks commit ${RELEASE}`);

/** Gives its command. The types are only stripped, as today's packages need not satisfy them. */
function buildRelease(t) {
  const folder = scratchFolder(t);
  const archive = join(folder, 'release.tar');
  execFileSync('git', ['archive', '-o', archive, RELEASE, 'src', 'package.json'], { cwd: ROOT });
  execFileSync('tar', ['-xf', archive], { cwd: folder });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const compilerOptions = { target: 'ES2023', module: 'ES2022', verbatimModuleSyntax: true };
  for (const name of readdirSync(join(folder, 'src'), { recursive: true })) {
    if (!name.endsWith('.ts')) continue;
    const path = join(folder, 'src', name);
    const { outputText } = ts.transpileModule(readFileSync(path, 'utf8'), { compilerOptions });
    writeFileSync(path.replace(/ts$/, 'js'), outputText);
    rmSync(path);
  }
  return join(folder, 'src/cli/main.js');
}

(hasHistory ? test : test.skip)('a rolling upgrade from 0.1.0 loses no session', async (t) => {
  const command = buildRelease(t);
  const [server, upstreams] = [await redis(t), await loginApps(t, 3)];
  const settings = { ...BY_COOKIE, watch: false, admin: { listen: 0 }, hold: server.hold };
  const file = scratchFile(t, settingsFor(upstreams, settings));
  const startOld = () => listening(launch(t, process.execPath, [command, 'start', '-c', file]));
  const old = await startOld();
  const sessions = await logIn(old, 30);
  const current = await replica(t, server, upstreams, BY_COOKIE);
  const agree = async () => {
    await Promise.all([old.status(), current.status()]);
    for (const proxy of [current, old]) t.deepEqual(await strays(proxy, sessions), []);
    for (const proxy of [current, old]) t.is((await proxy.status()).holds.keys, sessions.length);
  };
  sessions.push(...(await logIn(current, 30)), ...(await logIn(old, 30)));
  await agree();

  // Each follows the other's moves, though it has those holds in its own memory.
  for (const [mover, follower, name] of [
    [old, current, 'app-1'],
    [current, old, 'app-2'],
  ]) {
    await setMode(mover, name, 'disabled');
    t.not((await strays(mover, sessions)).length, 0);
    t.is((await stateOf(follower, name)).mode, 'active', 'modes do not pass between them');
    await setMode(mover, name, 'active');
    const holders = server.holders(sessions.map(({ key }) => key));
    t.false(holders.includes(name));
    sessions.forEach((session, index) => (session.home = holders[index]));
    await until(async () => (await strays(follower, sessions)).length === 0);
    await agree();
  }
  t.is((await current.status()).replicas.length, 1);
  for (const proxy of [old, current])
    t.false(proxy.logs().some(({ event }) => /^store-/.test(event)));

  server.ask('flushall');
  await until(() => areInRedis(server, sessions));
  await agree();

  // Back again, as after a rollback.
  await Promise.all([old.kill('SIGTERM'), current.kill('SIGTERM')]);
  t.deepEqual(await strays(await startOld(), sessions), []);
});
