// What a process holds, as Linux tells it.
import { readdirSync, readFileSync } from 'node:fs';

export const openFiles = (pid) => readdirSync(`/proc/${pid}/fd`).length;

/** In MB. `VmRSS` is the resident size now, and `VmHWM` the highest that it has been. */
export function memory(pid, field) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)[1]) * 1024) / 1e6;
}

/** How many connections to this IPv4 port the kernel has completed, and nobody has accepted. */
export function unaccepted(port) {
  const hex = Number(port).toString(16).toUpperCase().padStart(4, '0');
  const listener = new RegExp(`:${hex} 0{8}:0{4} 0A \\w{8}:(\\w{8})`);
  return parseInt(listener.exec(readFileSync('/proc/net/tcp', 'utf8'))[1], 16);
}
