// Node reopens a connection's window as bytes arrive, and a stream's only as they are read. So it
// is the streams' windows that bound memory, and the connection's need only keep out of their way.

export const CONNECTION_WINDOW = 4 * 2 ** 20;

/** What all the streams of a connection may have sent that nobody has read. */
const UNREAD = 16 * 2 ** 20;
/** RFC 9113 §6.9.2: a peer may send this much before it has heard of any other size. */
const SMALLEST = 65_535;
const LARGEST = 2 ** 20;

/** The window of each stream, on a connection that may have this many. */
export function streamWindow(streams: number): number {
  return Math.max(SMALLEST, Math.min(LARGEST, Math.floor(UNREAD / streams)));
}
