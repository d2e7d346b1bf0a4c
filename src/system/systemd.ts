import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

const FIRST_DESCRIPTOR = 3;

/**
 * The sockets of socket activation (sd_listen_fds). The admin's is named "admin", or comes second.
 * That of `tls.redirectFrom` is named "redirect".
 */
export function takeActivatedSockets(): Partial<
  Record<'traffic' | 'admin' | 'redirect', { fd: number }>
> {
  const { env } = process;
  const count = env.LISTEN_PID === `${process.pid}` ? Math.min(16, Number(env.LISTEN_FDS)) : 0;
  const names = env.LISTEN_FDNAMES?.split(':') ?? [];
  delete env.LISTEN_PID;
  delete env.LISTEN_FDS;
  delete env.LISTEN_FDNAMES;
  const sockets = Array.from({ length: count }, (_, index) => ({ fd: FIRST_DESCRIPTOR + index }));
  const named = sockets[names.indexOf('admin')];
  const redirect = sockets[names.indexOf('redirect')];
  const [traffic, second] = sockets.filter((socket) => socket !== named && socket !== redirect);
  return { traffic, admin: named ?? second, redirect };
}

/** Says that this process is the service, and is ready. Node has no datagram Unix sockets of its own. */
export async function notifyReady(): Promise<void> {
  if (!process.env.NOTIFY_SOCKET) return;
  await promisify(execFile)('systemd-notify', ['--ready', `--pid=${process.pid}`], {
    timeout: 10_000,
  });
}
