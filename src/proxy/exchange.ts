import type { Connection, Receiver } from '../upstream/connection.js';
import type { Fields } from '../http/fields.js';
import type { Failure } from '../upstream/failure.js';
import { type Answer, ANSWERS } from './answers.js';
import type { Context } from './context.js';
import { DelayedReply } from './delayed-reply.js';
import { responseFields, withoutLength } from '../http/field-rules.js';
import { reclaimAfter } from './reclaim.js';
import type { Reply } from './reply.js';
import { Transit } from './transit.js';
import { Upload, type UploadListener } from './upload.js';
import type { Upstream } from './upstream.js';

/** Carries one HTTP request and its answer, streaming both ways with backpressure. */
export class Exchange extends Transit implements Receiver, UploadListener {
  #reply: Reply;
  #upload: Upload | undefined;
  #connection: Connection | undefined;
  #bytesOut = 0;
  #waitingForDrain = false;
  #listeningForDrain = false;

  constructor(context: Context, reply: Reply) {
    super(context);
    this.#reply = reply;
    reply.onClose(() => this.#close());
  }

  protected prepare(): void {
    const { length, expectsContinue } = this.request;
    const body = this.#reply.bodyOf(length);
    if (!body) return this.route();

    const limit = this.context.config.limits.bodySize ?? Infinity;
    if (length !== Infinity && (length ?? 0) > limit) return this.answer(ANSWERS.bodyTooLarge);
    if (expectsContinue) this.#reply.inform(100, []);
    this.#upload = new Upload(body, limit, this);
    // A small body usually came in the same packet as the head, and is parsed by then.
    setImmediate(() => this.isOpen && this.route());
  }

  protected get replayable(): boolean {
    return this.#upload?.replayable ?? true;
  }

  protected send(upstream: Upstream, host: string, fields: Fields, freshConnection: boolean): void {
    const { method, target, peer } = this.request;
    const connections = upstream.connections.of(peer);
    const length = this.#upload && (this.request.length ?? this.#upload.length ?? Infinity);
    this.deadline = Infinity; // Connecting has a timer of its own.
    this.#connection = freshConnection ? connections.open() : connections.take();
    this.#connection.send(
      { method, target, host, fields, length },
      this,
      this.context.config.timeouts.connect,
    );
  }

  override onConnected(): void {
    super.onConnected();
    if (!this.#upload) return;
    this.#progress();
    this.#upload.sendTo(this.#connection!);
  }

  onDrain(): void {
    this.#progress();
    this.#upload?.resume();
  }

  onUploadProgress(): void {
    this.#progress();
  }

  onUploadTooLarge(): void {
    this.refuse(ANSWERS.bodyTooLarge);
  }

  onSent(): void {
    if (this.status === 0) this.allow(this.context.config.timeouts.response);
  }

  onInterim(status: number, fields: Fields): void {
    if (status === 100 && this.request.expectsContinue) return;
    this.#reply.inform(status, withoutLength(responseFields(fields)));
  }

  onHead(status: number, reason: string, received: Fields): void {
    const held = this.holdFor(received);
    if (held) this.#reply = new DelayedReply(this.#reply, held);
    this.#reply.start(status, reason, this.relayed(status, received));
    this.status = status;
    // By then any data that came with the head has been written, and has taken the head along.
    process.nextTick(Exchange.#afterHead, this);
  }

  static readonly #afterHead = (exchange: Exchange): void => {
    if (!exchange.#connection) return;
    exchange.#reply.flush();
    exchange.#progress();
  };

  onData(chunk: Buffer): boolean {
    this.#bytesOut += chunk.length;
    reclaimAfter(chunk.length);
    this.#progress();
    if (this.#reply.write(chunk)) return true;
    this.#waitingForDrain = true;
    if (!this.#listeningForDrain) this.#reply.onDrain(() => this.#drained());
    this.#listeningForDrain = true;
    return false;
  }

  #drained(): void {
    this.#waitingForDrain = false;
    this.#progress();
    this.#connection?.resume();
  }

  onEnd(last: Buffer | null, trailers: Fields): void {
    this.#connection = undefined;
    this.#bytesOut += last?.length ?? 0;
    this.endAttempt();
    this.#upload?.discard();
    this.#progress();
    this.#reply.end(last, trailers.length > 0 ? responseFields(trailers) : trailers);
  }

  onFailure(failure: Failure): void {
    this.#connection = undefined;
    this.#upload?.suspend();
    const answering = this.status !== 0;
    this.failed(failure);
    if (answering) this.#abort();
  }

  protected timeOut(cause: string): void {
    this.#connection?.timeOut(cause);
  }

  protected overdue(): void {
    const clientIsLate = this.#waitingForDrain || this.#upload?.waitingForClient;
    if (this.#connection && !clientIsLate) this.timeOut('it stalled');
    else this.refuse(ANSWERS.slowRequest);
  }

  /** Ends the request for a fault of the client's: with this answer, unless one has begun. */
  refuse(answer: Answer): void {
    if (this.status === 0) return this.answer(answer);
    this.noteError(answer.error);
    this.#abort();
  }

  protected respond({ status, reason, fields, body, last }: Answer): void {
    this.#cancel();
    this.#progress();
    this.#bytesOut = body.length;
    if (last) this.#reply.makeLast();
    else this.#reply.abandonBody();
    this.#reply.start(status, reason, [...fields]);
    this.#reply.end(body, []);
  }

  #progress(): void {
    this.allow(this.context.config.timeouts.idle);
  }

  #abort(): void {
    this.#reply.abort();
    this.#close();
  }

  #close(): void {
    this.#cancel();
    this.finish(this.#upload?.bytes ?? 0, this.#bytesOut);
  }

  #cancel(): void {
    this.#connection?.destroy();
    this.#connection = undefined;
    this.#upload?.discard();
  }
}
