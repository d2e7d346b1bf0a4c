// What a process holds, as Linux tells it. Tests that need this run only there.
import { readdirSync, readFileSync } from 'node:fs';
import test from 'ava';

export const onLinux = process.platform === 'linux' ? test.serial : test.serial.skip;

export const openFiles = (pid) => readdirSync(`/proc/${pid}/fd`).length;

/** In MB. `VmRSS` is the resident size now, and `VmHWM` the highest that it has been. */
export function memory(pid, field) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)[1]) * 1024) / 1e6;
}
