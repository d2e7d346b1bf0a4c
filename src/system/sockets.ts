// What lies under a TLS socket. Node makes none of it public.
import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

/** The TCP socket that a TLS server was handed, or a plain socket itself. */
export function tcpUnder(socket: Socket): Socket {
  return (socket as { _parent?: Socket | null })._parent ?? socket;
}

/**
 * Sends a few bytes in the clear, ahead of the handshake of a socket that is still connecting. To
 * wrap a plain socket instead would tie TLS to the first address that Node tries for a name.
 */
export function writeBeforeHandshake(socket: TLSSocket, bytes: Buffer): void {
  socket.prependOnceListener('connect', () => {
    try {
      writeSync((socket as unknown as { _handle: { fd: number } })._handle.fd, bytes);
    } catch (error) {
      // Later, since Node is about to start the handshake and expects the socket to be there.
      process.nextTick(() => socket.destroy(error as Error));
    }
  });
}
