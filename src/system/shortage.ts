import { codeOf } from '../errors.js';
import { hasFreeDescriptors } from './descriptors.js';

const SHORTAGES = new Set(['EMFILE', 'ENFILE', 'ENOMEM', 'ENOBUFS', 'EADDRINUSE']);
const HEADROOM = 16;
const RECENT_MS = 2000;

let lastShortage = -Infinity;

/** Whether a connect failed because this process is out of descriptors, ports or memory. */
export function isShortage(error: NodeJS.ErrnoException): boolean {
  // A resolver that cannot open a file says that the name does not exist, and by the time we hear
  // of it a descriptor may be free again.
  const lookup = error.syscall === 'getaddrinfo';
  const errors: unknown[] = error instanceof AggregateError ? error.errors : [error];
  const short =
    errors.some((one) => SHORTAGES.has(codeOf(one) ?? '')) ||
    // With an IPv4 peer this means that no local port is free. With IPv6 it is usually no route.
    /^connect EADDRNOTAVAIL [\d.]+:/.test(error.message) ||
    (lookup && !hasFreeDescriptors(HEADROOM));
  if (short) lastShortage = performance.now();
  return short || (lookup && performance.now() - lastShortage < RECENT_MS);
}
