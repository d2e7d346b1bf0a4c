import type { Socket } from 'node:net';

/**
 * Node reports a reset as a plain end when it arrives behind unread data. The kernel still knows:
 * only after a reset has the socket no peer. Node keeps the first answer, so ask only at the end.
 */
export function wasReset(socket: Socket): boolean {
  return socket.remoteAddress === undefined && socket.localAddress !== undefined;
}

const tolerant = new WeakSet<Socket>();

/**
 * An upstream may answer an upload early and close. Node would destroy the socket on the next
 * write, with that answer unread. So write errors are dropped: the read side meets the same end.
 */
export function outliveWriteErrors(socket: Socket): void {
  if (tolerant.has(socket)) return;
  tolerant.add(socket);
  const write = socket._write.bind(socket);
  const writev = socket._writev!.bind(socket);
  socket._write = (chunk, encoding, done) => write(chunk, encoding, () => done());
  socket._writev = (chunks, done) => writev(chunks, () => done());
}
