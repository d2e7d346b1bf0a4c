import { execFile, execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { save } from '../support/files.js';
import { findProgram, program } from '../support/programs.js';

/** What the Dockerfile builds on. Nothing is pulled: a stand-in is given this name. */
export const BASE = 'docker.io/library/node:24-slim';

/** The limits that podman asks for by default are more than a nested container may have. */
export const CONFINED = [
  ...['--pull=never', '--network=host'],
  ...['--ulimit=nofile=4096:4096', '--ulimit=nproc=1024:1024'],
];

const output = (command, ...args) => execFileSync(command, args, { encoding: 'utf8' }).trim();

/** This machine's Node and npm, the few programs that the Dockerfile needs, and their libraries. */
function layOutBase(root) {
  const copy = (from, to = from) =>
    cpSync(realpathSync(from), join(root, to), { recursive: true, dereference: true });
  const programs = {
    '/usr/local/bin/node': process.execPath,
    '/bin/sh': program('sh'),
    '/bin/chown': program('chown'),
    '/bin/sleep': program('sleep'),
    '/usr/bin/env': program('env'),
  };
  for (const [to, from] of Object.entries(programs)) {
    copy(from, to);
    for (const [library] of output('ldd', from).matchAll(/\/\S+(?= \(0x)/g)) copy(library);
  }
  copy(dirname(dirname(realpathSync(program('npm')))), '/usr/local/lib/node_modules/npm');
  symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', join(root, 'usr/local/bin/npm'));
  for (const folder of ['etc', 'root', 'tmp']) mkdirSync(join(root, folder), { recursive: true });
  save(
    join(root, 'etc/passwd'),
    'root:x:0:0::/root:/bin/sh\nnode:x:1000:1000::/home/node:/bin/sh\n',
  );
  save(join(root, 'etc/group'), 'root:x:0:\nnode:x:1000:\n');

  // The build reaches packages as this machine does.
  const settings = [`registry=${output('npm', 'config', 'get', 'registry')}`];
  if (process.env.NODE_EXTRA_CA_CERTS) {
    copy(process.env.NODE_EXTRA_CA_CERTS, '/etc/extra-ca.pem');
    settings.push('cafile=/etc/extra-ca.pem');
  }
  settings.push('audit=false', 'fund=false', 'update-notifier=false');
  save(join(root, 'root/.npmrc'), settings.join('\n'));
}

/** A podman whose storage is in a temporary folder and has BASE, or else the `problem` with it. */
export async function startEngine() {
  const missing = ['podman', 'runc'].find((name) => !findProgram(name));
  if (missing) return { problem: `${missing} is not installed` };

  const folder = mkdtempSync(join(tmpdir(), 'ringway-'));
  const env = { TMPDIR: folder };
  const flags = [
    ...['root', 'runroot', 'tmpdir', 'network-config-dir'].map(
      (name) => `--${name}=${join(folder, name)}`,
    ),
    // These work inside another container, where overlays, crun and systemd may not.
    ...['--storage-driver=vfs', `--runtime=${program('runc')}`],
    ...['--cgroup-manager=cgroupfs', '--events-backend=none'],
  ];
  const attempt = (...args) =>
    new Promise((resolve) => {
      const options = { env: { ...process.env, ...env } };
      execFile('podman', [...flags, ...args], options, (error, stdout, stderr) =>
        resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
      );
    });
  const podman = async (...args) => {
    const { code, stdout, stderr } = await attempt(...args);
    if (code !== 0) throw new Error(`podman ${args[0]} ended with ${code}: ${stdout}${stderr}`);
    return stdout.trim();
  };
  const close = async () => {
    await attempt('rm', '--all', '--force', '--time=0');
    // Without root, some of the files belong to users that only podman can act as.
    if (process.getuid() !== 0) await attempt('unshare', 'rm', '-rf', join(folder, 'root'));
    rmSync(folder, { recursive: true, force: true });
  };

  try {
    layOutBase(join(folder, 'base'));
    output('tar', '-cf', join(folder, 'base.tar'), '-C', join(folder, 'base'), '.');
  } catch (error) {
    await close();
    throw error;
  }
  // Only a failure here excuses the tests, and it owes nothing to the Dockerfile.
  try {
    const path = 'ENV PATH=/usr/local/bin:/usr/bin:/bin';
    await podman('import', '--change', path, join(folder, 'base.tar'), BASE);
    await podman('run', '--rm', ...CONFINED, '--user=1000:1000', BASE, 'sleep', '0');
  } catch (error) {
    await close();
    return { problem: error.message.trim() };
  }
  return { flags, env, attempt, podman, close };
}
