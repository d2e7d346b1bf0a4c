import { requestTrailers, responseFields, withoutLength } from '../http/field-rules.js';
import { type Fields, findField, NO_FIELDS } from '../http/fields.js';
import type { Connection, Receiver } from '../upstream/connection.js';
import type { Failure } from '../upstream/failure.js';
import { type Answer, ANSWERS, answerTo } from './answers.js';
import type { AnswerReader } from '../routing/answer-reader.js';
import { BodySearch } from './body-search.js';
import type { Context } from './context.js';
import { DelayedReply, type Outlet } from './delayed-reply.js';
import { asGrpc, grpcTrailers } from './grpc-answers.js';
import { ownerOf } from './owners.js';
import type { Reply, ReplyListener } from './reply.js';
import { Transit } from './transit.js';
import { Upload, type UploadListener } from './upload.js';
import type { Upstream } from './upstream.js';

/** How long an upstream has to refuse a body. With the timer's grain it is under a second. */
const EXPECT_MS = 900;

/** Carries one HTTP request and its answer, streaming both ways with backpressure. */
export class Exchange extends Transit implements Receiver, ReplyListener, UploadListener {
  readonly #reply: Reply;
  #delayed: DelayedReply | undefined;
  #reader: AnswerReader | undefined;
  #upload: Upload | undefined;
  #connection: Connection | undefined;
  #bytesOut = 0;
  #waitingForDrain = false;
  /** The client has asked whether to send its body, and has not been told. */
  #owesContinue = false;
  /** A gRPC call may be a stream that is silent for long, and it has a deadline of its own. */
  #mayBeSilent = false;

  constructor(context: Context, reply: Reply) {
    super(context);
    this.#reply = reply;
    reply.listen(this);
  }

  protected prepare(needsKey: boolean): void {
    const { config, sources } = this.pool;
    const { length, expectsContinue } = this.request;
    const body = this.#reply.bodyOf(length);
    // A reload may have come since the key was looked for.
    const fields = needsKey ? sources.requestFields : undefined;
    if (!body) return needsKey ? this.onSearched(new Map()) : this.route();

    const limit = config.limits.bodySize ?? Infinity;
    if (length !== Infinity && (length ?? 0) > limit) return this.answer(ANSWERS.bodyTooLarge);
    this.#owesContinue = expectsContinue;
    this.#upload = new Upload(body, limit, this);
    if (fields) {
      this.#continue();
      this.allow(config.timeouts.clientHeaders);
      return this.#upload.start(new BodySearch(fields, config.limits.keyBody, this));
    }
    this.#upload.start();
    if (this.isOpen && needsKey) this.onSearched(new Map());
    else if (this.isOpen) this.route();
  }

  protected get replayable(): boolean {
    return this.#upload?.replayable ?? true;
  }

  protected send(upstream: Upstream, host: string, fields: Fields, freshConnection: boolean): void {
    const { method } = this.request;
    const length = this.#upload && (this.#upload.length ?? this.request.length ?? Infinity);
    if (this.#owesContinue && this.#upload!.bytes > 0) this.#continue();
    if (this.#owesContinue) fields = [...fields, 'Expect', '100-continue'];
    if (upstream.streams && takesTrailers(this.request.fields) && this.#usesHttp2(upstream))
      fields = [...fields, 'te', 'trailers'];
    this.#mayBeSilent = upstream.streams !== undefined && this.#reply.isGrpc === true;
    this.deadline = Infinity; // Connecting has a timer of its own.
    this.#connection = this.connectionTo(upstream, freshConnection);
    this.#connection.send(
      { method, target: this.target, host, fields, length },
      this,
      this.pool.config.timeouts.connect,
    );
  }

  protected connectionTo(upstream: Upstream, fresh: boolean): Connection {
    const owner = ownerOf(this.request, upstream);
    if (this.request.signsIn) upstream.streams?.reserveFor(owner);
    const pool = (this.#usesHttp2(upstream) ? upstream.streams! : upstream.connections).of(owner);
    return fresh ? pool.open() : pool.take();
  }

  /** NTLM signs in a connection, which only HTTP/1 can do. gRPC has only HTTP/2. */
  #usesHttp2({ streams, name }: Upstream): boolean {
    if (!streams) return false;
    return this.#reply.isGrpc === true || this.request.peer.signedInAt !== name;
  }

  override onConnected(): void {
    super.onConnected();
    if (!this.#upload) return;
    if (this.#owesContinue) this.allow(EXPECT_MS);
    else this.#progress();
    this.#upload.sendTo(this.#connection!);
  }

  onDrain(): void {
    this.#progress();
    this.#upload?.resume();
  }

  onUploadProgress(): void {
    this.#continue();
    this.#progress();
  }

  onUploadTooLarge(): void {
    this.refuse(ANSWERS.bodyTooLarge);
  }

  onTrailers(received: Fields): Fields {
    const trailers = requestTrailers(received);
    return this.rewrite?.requestTrailers(trailers) ?? trailers;
  }

  onSent(): void {
    this.#owesContinue = false;
    if (this.#mayBeSilent) this.#progress();
    else if (this.status === 0) this.allow(this.pool.config.timeouts.response);
  }

  onInterim(status: number, fields: Fields): void {
    if (status !== 100 || !this.request.expectsContinue)
      return this.#reply.inform(status, withoutLength(responseFields(fields)));
    if (this.#owesContinue) this.#progress();
    this.#continue();
  }

  onHead(status: number, reason: string, received: Fields): void {
    // Told nothing, the client may or may not send its body, so what follows could not be parsed.
    if (this.#owesContinue) this.#reply.abandonBody();
    this.#owesContinue = false;
    this.#reader = this.readerOfAnswer(received);
    this.#outletAfter(this.holdFor(received)).start(status, reason, this.relayed(status, received));
    this.status = status;
    this.#progress();
  }

  onData(chunk: Buffer): boolean {
    this.#bytesOut += chunk.length;
    this.#progress();
    this.#waitingForDrain = !this.#outletAfter(this.#reader?.read(chunk, false)).write(chunk);
    return !this.#waitingForDrain;
  }

  onClientDrain(): void {
    if (!this.#waitingForDrain) return;
    this.#waitingForDrain = false;
    this.#progress();
    this.#connection?.resume();
  }

  onEnd(last: Buffer | null, trailers: Fields): void {
    this.#connection = undefined;
    this.#mayBeSilent = false;
    this.#bytesOut += last?.length ?? 0;
    this.endAttempt();
    this.#upload?.discard();
    this.#outletAfter(this.#reader?.read(last, true)).end(
      last,
      trailers.length > 0 ? this.#answerTrailers(trailers) : trailers,
    );
    if (!this.finished) this.#progress();
  }

  #answerTrailers(received: Fields): Fields {
    const trailers = responseFields(received);
    return this.rewrite?.answerTrailers(trailers) ?? trailers;
  }

  onFailure(failure: Failure): void {
    this.#connection = undefined;
    this.#upload?.suspend();
    const answering = this.status !== 0;
    this.failed(failure);
    if (answering && this.#reply.isGrpc) this.#endCall(answerTo(failure));
    else if (answering) this.breakOff();
  }

  onClientClose(): void {
    this.#cancel();
    this.#reader?.close();
    this.finish(this.#upload?.bytes ?? 0, this.#bytesOut);
  }

  /** Ends the request for a fault of the client's: with this answer, unless one has begun. */
  refuse(answer: Answer): void {
    if (this.status === 0) return this.answer(answer);
    this.noteError(answer.error);
    if (this.#reply.isGrpc && this.#connection && !this.#waitingForDrain) this.#endCall(answer);
    else this.breakOff();
  }

  /** A gRPC answer that has begun can still say why it ends. */
  #endCall(answer: Answer): void {
    this.#cancel();
    this.endAttempt();
    this.#progress();
    this.#outletAfter(undefined).end(null, grpcTrailers(answer));
  }

  protected timeOut(cause: string): void {
    this.#connection?.timeOut(cause);
  }

  protected overdue(): void {
    // The upstream ignores the expectation, as an HTTP/1.0 server does.
    if (this.#owesContinue) return this.onUploadProgress();
    const clientIsLate = this.#waitingForDrain || this.#upload?.waitingForClient;
    if (this.#connection && !clientIsLate) this.timeOut('it stalled');
    else this.refuse(ANSWERS.slowRequest);
  }

  protected respond(answer: Answer): void {
    const { status, reason, fields, body, last } = this.#reply.isGrpc ? asGrpc(answer) : answer;
    this.#owesContinue = false;
    if (last) this.#reply.makeLast();
    else this.#reply.abandonBody();
    this.#cancel();
    this.#progress();
    this.#bytesOut = body.length;
    this.#reply.start(status, reason, [...fields]);
    this.#reply.end(body, NO_FIELDS);
  }

  /** Where to write what the client must not see before this hold has been made, if there is one. */
  #outletAfter(hold: Promise<unknown> | undefined): Outlet {
    if (hold) (this.#delayed ??= new DelayedReply(this.#reply, this)).waitFor(hold);
    return this.#delayed ?? this.#reply;
  }

  #continue(): void {
    if (this.#owesContinue) this.#reply.inform(100, NO_FIELDS);
    this.#owesContinue = false;
  }

  #progress(): void {
    const { idle, tunnel } = this.pool.config.timeouts;
    this.allow(this.#mayBeSilent ? tunnel : idle);
  }

  protected breakOff(): void {
    this.#reply.abort();
    this.onClientClose();
  }

  #cancel(): void {
    this.#mayBeSilent = false;
    this.#connection?.destroy();
    this.#connection = undefined;
    this.#upload?.discard();
  }
}

/** RFC 9110 §10.1.4. Some gRPC servers serve nobody who does not say so. */
function takesTrailers(fields: Fields): boolean {
  return /(^|,)\s*trailers\s*(,|$)/i.test(fields[findField(fields, 'te') + 1] ?? '');
}
