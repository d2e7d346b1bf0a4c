import type { Fields } from '../http/fields.js';
import type { Failure } from './failure.js';

/** The head of a request. The connection adds Host, and frames the body itself. */
export interface Outgoing {
  readonly method: string;
  readonly target: string;
  readonly host: string;
  readonly fields: Fields;
  /** The size of the body, Infinity if that is not known, or undefined if there is none. */
  readonly length: number | undefined;
}

/** Hears of one attempt. After `onEnd` or `onFailure`, or once it aborts, it hears no more. */
export interface Receiver {
  /** The upstream has been reached, and the body may follow. */
  onConnected(): void;
  /** More of the body may be written. */
  onDrain(): void;
  /** The request has been written in full. */
  onSent(): void;
  onInterim(status: number, fields: Fields): void;
  onHead(status: number, reason: string, fields: Fields): void;
  /** A chunk may be borrowed (see buffers.ts). False pauses the answer until `resume`. */
  onData(chunk: Buffer): boolean;
  /** The last chunk comes here, so that both can be sent at once. */
  onEnd(last: Buffer | null, trailers: Fields): void;
  onFailure(failure: Failure): void;
}

/** Carries one attempt at a time to an upstream. */
export interface Connection {
  /** Once connected: how much of a body it may take before the upstream refuses the request unread. */
  readonly refusableBytes?: number;
  send(request: Outgoing, receiver: Receiver, connectTimeout: number): void;
  /** False asks for no more until `onDrain`. A `spent` chunk may be freed once it has been sent. */
  write(chunk: Buffer, spent?: boolean): boolean;
  end(trailers: Fields): void;
  resume(): void;
  /** Fails the attempt because its answer is overdue. */
  timeOut(cause: string): void;
  /** Ends the attempt, whose receiver hears nothing. */
  destroy(): void;
}
