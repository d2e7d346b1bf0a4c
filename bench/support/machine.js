import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { launch } from '../../test/support/processes.js';
import { findProgram } from '../../test/support/programs.js';
import { memory } from '../../test/support/usage.js';

if (process.platform !== 'linux') {
  console.error('The benchmarks read /proc, and so need Linux.');
  process.exit(1);
}

const allowed = /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1];
const cores = allowed.split(',').flatMap((range) => {
  const [from, to = from] = range.split('-').map(Number);
  return Array.from({ length: to - from + 1 }, (_, index) => `${from + index}`);
});
const pinned = cores.length > 1 && findProgram('taskset') !== undefined;

export const MACHINE = {
  cpu: cpus()[0].model,
  cores: cores.length,
  gibibytes: Math.round(totalmem() / 2 ** 30),
  node: process.version,
  pinned,
};

/** Keeps this process, which makes the load, and the upstreams that it starts off the proxy's core. */
export function pinLoad() {
  if (pinned) execFileSync('taskset', ['-acp', cores[0], `${process.pid}`]);
  else console.log('Not pinned: that takes taskset and two cores. The figures will be rough.');
}

export const launchOnProxyCore = (t, command, args, options) =>
  pinned
    ? launch(t, 'taskset', ['-c', cores.at(-1), command, ...args], options)
    : launch(t, command, args, options);

export async function startUpstreams(t, ...args) {
  const run = launch(t, process.execPath, [join(import.meta.dirname, 'upstream.js'), ...args]);
  return Object.assign(run, { ports: JSON.parse((await run.prints(/\[.*\]/))[0]) });
}

/** A process and its children, since nginx and HAProxy work in a child. */
export function family(pid) {
  const children = readdirSync('/proc').filter(
    (entry) => /^\d+$/.test(entry) && statOf(entry)?.[1] === `${pid}`,
  );
  return [pid, ...children];
}

function statOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  } catch {
    return undefined;
  }
}

/** Returns a function that gives the seconds of CPU that these have used, over all their threads. */
export function cpuClock(pids) {
  const threads = () =>
    pids.flatMap((pid) => readdirSync(`/proc/${pid}/task`).map((id) => `/proc/${pid}/task/${id}`));
  return () =>
    threads().reduce(
      (sum, thread) => sum + parseInt(readFileSync(`${thread}/schedstat`, 'utf8')),
      0,
    ) / 1e9;
}

export const proxyCpuClock = ({ child }) => cpuClock(family(child.pid));
export const residentMegabytes = ({ child }) =>
  family(child.pid).reduce((sum, pid) => sum + memory(pid, 'VmRSS'), 0);
