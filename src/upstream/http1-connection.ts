import type { Socket } from 'node:net';
import { type Fields, findField, NO_FIELDS, serializeFields } from '../http/fields.js';
import { Outbox } from '../http/outbox.js';
import { type Framing, type Head, Parser } from '../http/parser.js';
import type { Connection, Outgoing, Receiver } from './connection.js';
import type { Dialer } from './dialer.js';
import {
  BadAnswer,
  checkCoding,
  checkStatus,
  type Failure,
  type Stage,
  transferFailure,
} from './failure.js';
import { hintsAtSurplus, invitesSurplus, isBodiless, RequestSpotter } from './reuse.js';
import { outliveWriteErrors, wasReset } from './resets.js';

/** Whoever owns a connection between its requests. */
export interface Keeper {
  readonly dialer: Dialer;
  readonly maxHead: number;
  /** Who may have a connection next: any of the keeper's clients, only the one that signed in, or nobody. */
  readonly reuse: 'shared' | 'private' | 'none';
  /** It can take another request. `announced` is the answer's Keep-Alive field. */
  keep(connection: Http1Connection, announced: string | undefined): void;
  forget(connection: Http1Connection): void;
  /** The upstream closed a connection that had been idle since then. */
  noteIdleClose(since: number): void;
  /** The upstream sent bytes that answer nothing. */
  noteSurplus(): void;
}

/** RFC 9110 §8.6: these state a length even when they have no body. */
export const BODY_EXPECTED = new Set(['POST', 'PUT', 'PATCH', 'QUERY', 'PROPFIND', 'PROPPATCH']);
/** Servers say this on an idle connection as they close it, or add a line to a body. */
const HARMLESS = /^(\s*$|HTTP\/1\.[01] 408 )/;
/** Whoever closes first has its port tied up for a minute, so the upstream gets this long to. */
const CLOSE_WAIT_MS = 1000;

/** One HTTP/1.1 connection to an upstream. It dials when it is first used. */
export class Http1Connection implements Connection {
  /** When it was last given to its keeper. 0 until then. */
  idleSince = 0;
  readonly #keeper: Keeper;
  #socket: Socket | undefined;
  #outbox!: Outbox;
  #parser: Parser | undefined;

  #request!: Outgoing;
  #receiver: Receiver | undefined;
  /** The outbox's count of writes before this request. */
  #writesBefore = 0;
  #uploading = false;
  #heard = false;
  #paused = false;
  /** That of the answer's body, once its head has come. */
  #framing: Framing | undefined;
  #announced: string | undefined;
  /** One side has said that this exchange is the last. */
  #last = false;
  /** More than the answer may be on its way. */
  #doubtful = false;
  #spotter: RequestSpotter | undefined;

  constructor(keeper: Keeper) {
    this.#keeper = keeper;
  }

  send(request: Outgoing, receiver: Receiver, connectTimeout: number): void {
    this.#request = request;
    this.#receiver = receiver;
    if (this.#socket) return this.#begin();
    // A private one may be wanted for a tunnel, which needs a socket that is a plain stream.
    const detachable = this.#keeper.reuse === 'private';
    const connected = (failure?: Failure): void => {
      if (failure) return this.#fail(failure);
      this.#outbox = new Outbox(socket);
      this.#parser = new Parser('answers', this.#keeper.maxHead);
      if (detachable) socket.on('data', this.#onData);
      socket.on('drain', this.#onDrain).on('end', this.#onEnd).on('error', this.#onError);
      this.#begin();
    };
    const socket = this.#keeper.dialer.dial(
      connectTimeout,
      connected,
      detachable ? undefined : this.#onData,
    );
    this.#socket = socket;
  }

  write(chunk: Buffer, spent?: boolean): boolean {
    if (!this.#doubtful) (this.#spotter ??= new RequestSpotter()).read(chunk);
    this.#doubtful ||= this.#spotter!.found;
    if (this.#request.length === Infinity) this.#outbox.chunk(chunk, spent);
    else this.#outbox.bytes(chunk, spent);
    return !this.#outbox.full;
  }

  end(trailers: Fields): void {
    if (this.#request.length === Infinity) this.#outbox.lastChunk(trailers);
    this.#uploading = false;
    this.#receiver?.onSent();
  }

  resume(): void {
    if (this.#paused) this.#socket!.resume();
    this.#paused = false;
  }

  timeOut(cause: string): void {
    this.#fail({ type: 'http_response_timeout', stage: this.#stage(), reused: false, cause });
  }

  destroy(): void {
    this.#letGo()?.destroy();
  }

  /** Gives up the socket of an idle connection, for a tunnel. */
  detach(): Socket | undefined {
    return this.#letGo()
      ?.off('data', this.#onData)
      .off('drain', this.#onDrain)
      .off('end', this.#onEnd)
      .off('error', this.#onError);
  }

  #letGo(): Socket | undefined {
    this.#receiver = undefined;
    this.#keeper.forget(this);
    this.#parser?.free();
    return this.#socket;
  }

  #begin(): void {
    const { method, target, host, fields, length } = this.#request;
    const { reuse } = this.#keeper;
    this.#last = reuse === 'shared' ? invitesSurplus(this.#request) : reuse === 'none';
    this.#uploading = Boolean(length);
    this.#heard = this.#doubtful = false;
    this.#framing = this.#spotter = undefined;
    this.#writesBefore = this.#outbox.writes;

    let framing = '';
    if (length === Infinity) framing = 'transfer-encoding: chunked\r\n';
    else if (length || BODY_EXPECTED.has(method)) framing = `content-length: ${length ?? 0}\r\n`;
    const connection = this.#last ? 'close' : 'keep-alive';
    this.#outbox.text(
      `${method} ${target} HTTP/1.1\r\nhost: ${host}\r\nconnection: ${connection}\r\n${serializeFields(fields)}${framing}\r\n`,
    );
    if (length) outliveWriteErrors(this.#socket!);
    this.#receiver?.onConnected();
    if (!length) this.#receiver?.onSent();
  }

  readonly #onDrain = (): void => {
    if (this.#uploading) this.#receiver?.onDrain();
  };

  readonly #onData = (chunk: Buffer): void => {
    if (!this.#receiver || !this.#parser || this.#stage() === 'connected')
      return this.#onUnasked(chunk);
    this.#heard = true;
    try {
      for (let at = 0; at < chunk.length && (this.#receiver as Receiver | undefined);) {
        if (this.#framing === undefined) at = this.#readHead(chunk, at);
        if (this.#framing !== undefined) at = this.#readBody(chunk, at);
      }
    } catch (error) {
      // On a connection that has been used, it is as likely to be the tail of the last answer.
      const failure = transferFailure(error, 'answering', this.idleSince > 0);
      const garbled = failure.type === 'http_protocol_error' && this.#framing === undefined;
      if (garbled && failure.reused) this.#keeper.noteSurplus();
      this.#fail(failure);
    }
  };

  #readHead(chunk: Buffer, from: number): number {
    const parser = this.#parser!;
    const to = parser.readHead(chunk, from);
    const { head } = parser;
    if (!head) return to;
    const { status, fields } = head;
    if (!head.version.startsWith('1.')) throw new BadAnswer('it does not speak HTTP/1');
    checkStatus(status);
    this.#doubtful ||= hintsAtSurplus(this.#request, head, this.#uploading);
    if (status === 408 && !head.keepAlive && this.idleSince > 0 && this.#request.method === 'GET') {
      // Its word on the idle connection, which our request has crossed.
      this.#heard = false;
      this.#onError(new Error('it timed the idle connection out'));
    } else if (status < 200) {
      if (!head.keepAlive) throw new BadAnswer('it ended the connection in an interim answer');
      parser.expectBody(0);
      this.#receiver?.onInterim(status, fields);
    } else {
      parser.expectBody((this.#framing = framingOf(head, this.#request.method)));
      this.#last ||= !head.keepAlive && this.#request.method !== 'HEAD';
      this.#announced = fields[findField(fields, 'keep-alive') + 1];
      this.#receiver?.onHead(status, head.subject, fields);
    }
    return to;
  }

  /** Returns the chunk's end once the answer is over, as the rest is nobody's. */
  #readBody(chunk: Buffer, from: number): number {
    const parser = this.#parser!;
    if (!this.#receiver) return chunk.length;
    const to = parser.readBody(chunk, from);
    const data = parser.takeData();
    if (parser.trailers) {
      this.#finish(data, parser.trailers, to < chunk.length ? chunk.subarray(to) : undefined);
      return chunk.length;
    }
    if (data && !this.#receiver.onData(data)) this.#paused = this.#socket!.pause().isPaused();
    return to;
  }

  #finish(last: Buffer | null, trailers: Fields, surplus?: Buffer): void {
    const receiver = this.#receiver!;
    const socket = this.#socket!;
    const risky = this.#doubtful && this.#keeper.reuse !== 'private';
    this.#receiver = undefined;
    this.resume();

    if (this.#uploading || (risky && !this.#last)) this.destroy();
    else if (surplus) this.#onUnasked(surplus);
    else if (this.#last) socket.unref().setTimeout(CLOSE_WAIT_MS, () => this.destroy());
    else this.#keeper.keep(this, this.#announced);
    receiver.onEnd(last, trailers);
  }

  /** Bytes have come while no request was out. */
  #onUnasked(bytes: Buffer): void {
    if (!this.#last && !HARMLESS.test(bytes.toString('latin1', 0, 64))) this.#keeper.noteSurplus();
    this.#fail(transferFailure(new Error('it spoke unasked'), 'connected', this.idleSince > 0));
  }

  readonly #onEnd = (): void => {
    if (!this.#receiver || this.#framing !== Infinity) {
      return this.#onError(new Error('it closed the connection'));
    }
    if (wasReset(this.#socket!)) return this.#onError(new Error('it reset the connection'));
    const receiver = this.#receiver;
    this.destroy();
    receiver.onEnd(null, NO_FIELDS);
  };

  readonly #onError = (error: Error): void => {
    const reused = this.idleSince > 0;
    const wasIdle = this.#receiver ? !this.#heard : !this.#last;
    if (reused && wasIdle) this.#keeper.noteIdleClose(this.idleSince);
    this.#fail(transferFailure(error, this.#stage(), reused));
  };

  #fail(failure: Failure): void {
    const receiver = this.#receiver;
    this.destroy();
    receiver?.onFailure(failure);
  }

  #stage(): Stage {
    if (!this.#parser) return 'connecting';
    if (this.#heard) return 'answering';
    return this.#outbox.writes === this.#writesBefore ? 'connected' : 'sent';
  }
}

/** RFC 9112 §6.3. */
function framingOf({ status, length, coding }: Head, method: string): Framing {
  if (coding !== undefined) checkCoding(coding);
  if (length !== undefined && !Number.isSafeInteger(length))
    throw new BadAnswer('it stated a length past counting');
  if (method === 'HEAD' || isBodiless(status)) return 0;
  return coding === 'chunked' ? coding : (length ?? Infinity);
}
