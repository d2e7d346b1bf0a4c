import { type AddressInfo, createServer, type Server } from 'node:net';
import { formatHostPort, type HostPort } from '../config/addresses.js';
import { codeOf, RingwayError } from '../errors.js';

/** How many connections may wait to be served. */
export const BACKLOG = 4096;

const REASONS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'permission is denied; ports below 1024 need privileges',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the name does not resolve',
};

/** A socket that already listens: another process's server, or a descriptor from systemd. */
export type Inherited = Server | { readonly fd: number };

/** Resolves to the address that was bound, which tells the port when 0 was asked for. */
export function listen(
  server: Server,
  address: HostPort,
  inherited?: Inherited,
): Promise<HostPort> {
  return new Promise((resolve, reject) => {
    // It stays on: a later error is a failed accept, which loses that one connection at most.
    server.on('error', (error) => {
      const reason = REASONS[codeOf(error) ?? ''] ?? error.message;
      reject(new RingwayError(`cannot listen on ${formatHostPort(address)}: ${reason}`));
    });
    server.once('listening', () => {
      const bound = server.address() as Partial<AddressInfo> | null;
      if (bound?.port === undefined)
        reject(new RingwayError('the socket to listen on is not a TCP one'));
      else resolve({ host: inherited ? bound.address! : address.host, port: bound.port });
    });
    if (inherited) server.listen(inherited, BACKLOG);
    else server.listen({ ...address, backlog: BACKLOG });
  });
}

/** Binds an address and lets go of it again, to learn that it is free and what port 0 comes to. */
export async function tryAddress(address: HostPort): Promise<HostPort> {
  const server = createServer((socket) => socket.destroy());
  const bound = await listen(server, address);
  await new Promise((resolve) => server.close(resolve));
  return bound;
}
