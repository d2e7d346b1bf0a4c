import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { callAdmin } from './client.js';
import { ROOT, scratchFile } from './files.js';
import { settingsFor } from './proxy.js';
import { reservePort } from './servers.js';
import { until } from './wait.js';

export const CLI = join(ROOT, 'dist/cli/main.js');

/** Starts a program, gathers its output, and ends it with the test. */
export function launch(t, command, args, { env, input, ...options } = {}) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, ...options });
  const run = { child, stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (data) => (run.stdout += data));
  child.stderr.setEncoding('utf8').on('data', (data) => (run.stderr += data));
  child.stdin.on('error', () => {}).end(input);
  run.exit = once(child, 'close').then(([code, signal]) => (run.code = code ?? signal));
  run.prints = (pattern) =>
    until(() => {
      const match = pattern.exec(run.stdout) ?? pattern.exec(run.stderr);
      if (!match && 'code' in run) throw new Error(`${command} ended: ${run.stdout}${run.stderr}`);
      return match;
    });
  run.kill = (signal = 'SIGKILL') => {
    child.kill(signal);
    return run.exit;
  };
  t.teardown(async () => {
    // Something that it started may still have its output, and would hang the whole run unnamed.
    const ended = run.kill().then(() => true);
    if (!(await Promise.race([ended, sleep(30_000, false, { ref: false })])))
      throw new Error(`a process outlived ${command} ${args.join(' ')}`);
  });
  return run;
}

/** Runs a `ringway` command to its end. */
export async function ringway(t, args, options) {
  const run = launch(t, process.execPath, [CLI, ...args], options);
  await run.exit;
  return run;
}

/** Waits for a launched `ringway start` to listen. */
export async function listening(run) {
  run.logs = () =>
    run.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  run.logged = (event, wanted = () => true) =>
    until(() => run.logs().find((line) => line.event === event && wanted(line)));
  await run.prints(/"event":"listening".*\n/);
  ({ url: run.url, admin: run.adminUrl } = await run.logged('listening'));
  run.status = async () => (await callAdmin(run, 'GET', '/api/status')).json();
  return run;
}

/**
 * Ends a `ringway start` and its successors. They are not the test's children, so they are known by
 * the ids in the log, where one may show only after its predecessor has gone.
 */
export function endAll(run, file) {
  run.child.kill('SIGKILL');
  return until(() => {
    if ('code' in run) return true;
    for (const [, pid] of run.stdout.matchAll(/"event":"listening".*?"pid":(\d+)/g)) {
      try {
        // The id may be another process's by now, or be from another namespace.
        if (process.platform !== 'linux' || readFileSync(`/proc/${pid}/cmdline`).includes(file))
          process.kill(Number(pid), 'SIGKILL');
      } catch (error) {
        if (!['ENOENT', 'ESRCH'].includes(error.code)) throw error;
      }
    }
    return false;
  });
}

/** `ringway start` on a file of its own, perhaps with a limit on its open files. */
export async function proxyProcess(t, upstreams, settings, { openFiles, ...options } = {}) {
  const file = scratchFile(t, settingsFor(upstreams, settings));
  const limit = openFiles ? ['sh', '-c', `ulimit -n ${openFiles} && exec "$@"`, 'sh'] : [];
  const [command, ...args] = [...limit, process.execPath, CLI, 'start', '-c', file];
  const run = launch(t, command, args, options);
  return Object.assign(await listening(run), { file });
}

/** An upstream that can be killed outright. */
export async function appProcess(t, name) {
  const port = await reservePort();
  const app = { name, port, entry: { name, url: `http://127.0.0.1:${port}` } };
  app.restart = async () => {
    const run = launch(t, process.execPath, [join(import.meta.dirname, 'app.js'), name, port]);
    app.kill = run.kill;
    await run.prints(/ready/);
  };
  await app.restart();
  return app;
}
