import type { Http2Stream } from 'node:http2';

/**
 * Calls back if the peer ends its side of the stream properly, after any head or trailers have been
 * emitted. `end` will not do: Node also emits that after some resets, and for a lost connection.
 * Only a proper end is pushed while the stream is still open.
 */
export function onLastFrame(stream: Http2Stream, listener: () => void): void {
  const push = stream.push.bind(stream);
  stream.push = (chunk: unknown) => {
    if (chunk === null && !stream.closed && !stream.destroyed) process.nextTick(listener);
    return push(chunk);
  };
}
