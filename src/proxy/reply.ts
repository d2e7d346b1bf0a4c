import type { Readable } from 'node:stream';
import type { Fields } from '../http/fields.js';

/** How long a connection outlasts its last answer, so that a client still sending gets to see it. */
export const LINGER_MS = 30_000;

/** The client's side of one request, over HTTP/1 or HTTP/2. */
export interface Reply {
  /** Where the request's body comes from, or null if it has none. */
  bodyOf(statedLength: number | undefined): Readable | null;
  /** Calls back once, when the answer has been sent in full or the client has gone. */
  onClose(listener: () => void): void;
  onDrain(listener: () => void): void;

  inform(status: number, fields: Fields): void;
  /** Throws, with nothing sent, if the head cannot be expressed. */
  start(status: number, reason: string, fields: Fields): void;
  /** Sends the head, if no data has taken it along yet. */
  flush(): void;
  write(chunk: Buffer): boolean;
  end(last: Buffer | null, trailers: Fields): void;
  /** Makes this answer the last on its connection, where the request's body is in the way. */
  abandonBody(): void;
  /** Makes this answer the last on its connection, unless other requests share that. */
  makeLast(): void;
  /** Ends the answer in a way that no client can take for complete. */
  abort(): void;
}
