import type { Socket } from 'node:net';
import type { Fields } from '../http/fields.js';

/** How long a connection outlasts its last answer, so that a client still sending gets to see it. */
export const LINGER_MS = 30_000;

export interface BodyListener {
  /** The chunk is the listener's to keep. */
  onBody(chunk: Buffer): void;
  onBodyEnd(trailers: Fields): void;
}

/** A request's body, as it comes from the client. */
export interface Body {
  /** What has come already may be given before this returns. */
  read(listener: BodyListener): void;
  pause(): void;
  resume(): void;
}

export interface ReplyListener {
  /** More of the answer may be written. */
  onClientDrain(): void;
  /** The answer has been sent in full, or the client has gone. */
  onClientClose(): void;
}

/** The client's side of one request, over HTTP/1 or HTTP/2. */
export interface Reply {
  /** The request is a gRPC call, whose client takes its outcome from the trailers. */
  readonly isGrpc?: boolean;
  listen(listener: ReplyListener): void;
  /** Null if the request has none. */
  bodyOf(statedLength: number | undefined): Body | null;

  inform(status: number, fields: Fields): void;
  /** Throws, with nothing sent, if the head cannot be expressed. */
  start(status: number, reason: string, fields: Fields): void;
  /** A chunk may be borrowed (see buffers.ts). False asks for no more until `onClientDrain`. */
  write(chunk: Buffer): boolean;
  end(last: Buffer | null, trailers: Fields): void;
  /** Makes this answer the last on its connection, where the request's body is in the way. */
  abandonBody(): void;
  /** Makes this answer the last on its connection, unless other requests share that. */
  makeLast(): void;
  /** Ends the answer in a way that no client can take for complete. */
  abort(): void;
}

/** One whose connection can be turned into a tunnel. */
export interface Upgradable extends Reply {
  readonly socket: Socket;
  /** Stops reading it as HTTP. What the client has sent since its request is put back. */
  release(): void;
}
