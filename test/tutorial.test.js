// Follows docs/tutorial.md in one shell, as its reader does.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import test from 'ava';
import { ROOT, save, scratchFolder } from './support/files.js';
import { CLI } from './support/processes.js';
import { reservePort } from './support/servers.js';
import { until } from './support/wait.js';

const PORTS = /\b(300[123]|8080|9901)\b/g;
const PROMPT = '--- ready ---\n';

async function localPage() {
  const page = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8');
  const ports = new Map();
  for (const port of new Set(page.match(PORTS))) ports.set(port, await reservePort());
  return page
    .replace(PORTS, (port) => ports.get(port))
    .replaceAll('$(npm root -g)/ringway', () => ROOT);
}

/** Each block is a file to save, under the last name that the text gave, or commands and their output. */
function* stepsOf(page) {
  for (const [, prose, kind, body] of page.matchAll(/([^]*?)^```(\w*)\n([^]*?)^```/gm)) {
    if (kind === 'yaml') yield { file: [...prose.matchAll(/`(\w+\.yaml)`/g)].at(-1)[1], body };
    else if (kind === 'sh') yield { command: body, shown: '' };
    else if (kind !== 'console') throw new Error(`cannot follow a block of "${kind}"`);
    else {
      const varies = prose.trimEnd().endsWith('<!-- varies -->');
      for (const [, command, shown] of body.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm))
        yield { command, shown, varies };
    }
  }
}

/** Resolves each command to what it printed. The shell and its jobs end with the test. */
function openShell(t, folder) {
  const bin = join(folder, 'bin');
  mkdirSync(bin);
  symlinkSync(CLI, join(bin, 'ringway'));
  const PATH = [bin, dirname(process.execPath), process.env.PATH].join(delimiter);
  const shell = spawn('bash', { cwd: folder, env: { PATH, HOME: folder }, detached: true });
  const closed = once(shell, 'close');
  t.teardown(() => {
    process.kill(-shell.pid, 'SIGKILL');
    return closed;
  });
  let [stdout, stderr] = ['', ''];
  shell.stdout.setEncoding('utf8').on('data', (data) => (stdout += data));
  // It has curl's progress and the shell's notes of killed jobs, which the page leaves out.
  shell.stderr.setEncoding('utf8').on('data', (data) => (stderr += data));
  return {
    errors: () => stderr,
    async run(command, { lines = 0 } = {}) {
      stdout = '';
      shell.stdin.write(`${command}\nprintf -- '${PROMPT}'\n`);
      await until(() => stdout.includes(PROMPT) && stdout.split('\n').length - 2 >= lines);
      return stdout.replace(PROMPT, '');
    },
  };
}

test('the tutorial prints what its page shows', async (t) => {
  const folder = scratchFolder(t);
  const shell = openShell(t, folder);
  const log = join(folder, 'ringway.log');
  const logged = (event) =>
    existsSync(log) ? readFileSync(log, 'utf8').split(`"event":"${event}"`).length - 1 : 0;
  let [starts, reloads, checked] = [0, 0, 0];
  const reloaded = () => (reloads++, until(() => logged('reload') >= reloads));

  for (const { file, body, command, shown, varies } of stepsOf(await localPage())) {
    if (file) {
      save(join(folder, file), body);
      if (file === 'ringway.yaml' && starts > 0) await reloaded();
      continue;
    }
    // Where a reader takes a moment, wait for what happens in it.
    if (shown.startsWith('Warning')) await until(() => logged('key-unheld'));
    const background = command.includes(' & ');
    const printed = await shell.run(command, { lines: background && shown ? 1 : 0 });
    if (command.startsWith('ringway start')) {
      starts++;
      await until(() => logged('listening') === starts);
    }
    if (/^mv .* ringway\.yaml$/.test(command)) await reloaded();
    if (command.startsWith('kill ')) await shell.run(`wait ${command.match(/\$\w+/g).join(' ')}`);

    const tidy = (text) => text.replace(/^ +/gm, '').replace(/[1-9]\d*/g, varies ? 'N' : '$&');
    t.is(tidy(printed), tidy(shown), `$ ${command}\n${shell.errors()}`);
    if (shown) checked++;
  }
  t.true(checked >= 15, `only ${checked} outputs were found on the page`);
  t.is(await shell.run('jobs -r'), '');
});
