import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { save, scratchFolder } from '../../test/support/files.js';
import { accepts } from '../../test/support/programs.js';
import { reservePort } from '../../test/support/servers.js';
import { until } from '../../test/support/wait.js';
import { confinedTo } from '../support/contenders.js';
import { family, launchOnProxyCore } from '../support/machine.js';

/**
 * Runs a proxy that keeps its port and its folder through restarts. Its `program` has a `config` and
 * a `command`, the signal for a graceful `stop`, a way to `reload`, and what it prints once it has.
 */
export async function startProxyProcess(t, program, upstreams) {
  const folder = scratchFolder(t);
  chmodSync(folder, 0o755); // Started by root, nginx works as another user.
  const env = confinedTo(folder);
  const setup = { folder, env, file: join(folder, 'config'), port: await reservePort() };
  const write = (upstreams) => save(setup.file, program.config({ ...setup, upstreams }));
  let run;

  async function start() {
    const [command, ...args] = program.command(setup);
    const started = (run = launchOnProxyCore(t, command, args, { env }));
    t.teardown(() => kill(started));
    // This comes first, since trying the port all the while would slow the start.
    if (program.ready) await run.prints(program.ready);
    await accepts(setup.port).catch(() =>
      Promise.reject(new Error(`${command} did not start:\n${run.stdout}${run.stderr}`)),
    );
  }

  write(upstreams);
  await start();
  return {
    urls: [`http://127.0.0.1:${setup.port}`],
    async restart(how) {
      await (how === 'kill' ? kill(run) : run.kill(program.stop));
      await start();
    },
    async frozenDuring(step) {
      run.child.kill('SIGSTOP');
      await step().finally(() => run.child.kill('SIGCONT'));
    },
    async reload(upstreams) {
      const reloads = () => (run.stdout + run.stderr).split(program.reloaded).length;
      const before = reloads();
      write(upstreams);
      await program.reload({ ...setup, run });
      await until(() => reloads() > before).catch(() =>
        Promise.reject(new Error(`A proxy did not reload:\n${run.stdout}${run.stderr}`)),
      );
    },
  };
}

/** The master first, so that it replaces no worker. */
function kill(run) {
  if ('code' in run) return undefined;
  for (const pid of family(run.child.pid)) {
    try {
      process.kill(Number(pid), 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
  return run.exit;
}
