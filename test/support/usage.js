// What a process holds, as Linux tells it.
import { readdirSync, readFileSync } from 'node:fs';

export const openFiles = (pid) => readdirSync(`/proc/${pid}/fd`).length;

/** In MB. `VmRSS` is the resident size now, and `VmHWM` the highest that it has been. */
export function memory(pid, field) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)[1]) * 1024) / 1e6;
}
