import type { Socket } from 'node:net';

/** Shows each chunk, and then null for the end, to `see` before anyone can read it. */
export function watchReads(socket: Socket, see: (chunk: Buffer | null) => void): void {
  const push = socket.push.bind(socket);
  socket.push = (chunk: Buffer | null) => {
    see(chunk);
    return push(chunk);
  };
}

/**
 * Node reports a reset as a plain end when it arrives behind unread data. The kernel still knows:
 * only after a reset has the socket no peer. `remoteAddress` would ask it, but keeps its answer.
 */
export function wasReset(socket: Socket): boolean {
  const { _handle: handle } = socket as { _handle?: { getpeername?(out: object): number } | null };
  return (handle?.getpeername?.({}) ?? 0) !== 0;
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
