import { reportInterval } from '../holds/store.js';
import { type Fields, findField } from '../http/fields.js';
import { forOneClient } from '../http/caching.js';
import { type Failure, faultOf, isOurs } from '../upstream/failure.js';
import type { Key } from '../placement/key.js';
import { NOBODY } from '../placement/placement.js';
import type { AnswerReader } from '../routing/answer-reader.js';
import { retryTarget } from '../routing/retries.js';
import type { Reason, Route, Router } from '../routing/router.js';
import { BODY_MISSES, type BodyMiss, countRequest } from '../telemetry/counts.js';
import { Affinity } from './affinity.js';
import type { SearchListener } from './body-search.js';
import type { Stream } from './stream-follower.js';
import { type Answer, ANSWERS, answerTo } from './answers.js';
import type { Context } from './context.js';
import { responseFields, upgradeDemanded } from '../http/field-rules.js';
import type { PoolContext } from './pool-context.js';
import { ownerOf } from './owners.js';
import type { Queued } from './queue.js';
import { redirectToTls } from './redirect.js';
import { readRequest, type Received, type Request } from './request.js';
import { RequestRecord } from './request-record.js';
import { Rewrite } from './rewrites.js';
import type { Timed } from './traffic.js';
import type { Upstream } from './upstream.js';
import { NO_UPSTREAM_LEFT, type Overload, overloaded, requestFailed } from './warnings.js';

/**
 * One request on its way through the proxy, and every decision about it: check the head, find the
 * pool, take the key, choose an upstream, try it, perhaps try again, count the outcome. It touches
 * no socket. An Exchange carries it out.
 */
export abstract class Transit implements Timed, Queued, SearchListener, Stream {
  deadline = Infinity;
  slot = 0;
  pool: PoolContext;
  protected readonly context: Context;
  protected request!: Request;
  /** Undefined unless its pool changes something in it, or in its answer. */
  protected rewrite: Rewrite | undefined;
  /** The status that the client was given, once it has been. */
  protected status = 0;
  protected finished = false;

  #startedAt = 0;
  #record: RequestRecord | undefined;
  /** Until its record has been made, which has to wait for its key. */
  #received: Received | undefined;
  #affinity: Affinity | undefined;
  #isStream = false;
  /** The upstream of the latest attempt, and whether that attempt is under way. */
  #upstream: Upstream | undefined;
  #attempting = false;
  /** The upstream that it waits for, and when it gives up. */
  #queuedAt: Upstream | undefined;
  #queueDeadline: number | undefined;
  #reason: Reason | undefined;
  #home: Upstream | undefined;
  #tried: string[] | undefined;
  #lastFailure: Failure | undefined;
  /** 1 if it has tried an upstream that was down, for its hold's sake. That takes none of its retries. */
  #spareTries = 0;
  #resent = false;
  #counted = false;

  constructor(context: Context) {
    this.context = context;
    this.pool = context.nowhere;
  }

  /** Gets ready to send the request, and then calls `route`, or has its body searched for the key. */
  protected abstract prepare(needsKey: boolean): void;
  /** Ends an answer that is under way. */
  protected abstract breakOff(): void;
  /** Makes one attempt, which ends in `failed` or goes on to `relayed`. */
  protected abstract send(
    upstream: Upstream,
    host: string,
    fields: Fields,
    freshConnection: boolean,
  ): void;
  /** Fails the attempt that is under way, as one whose answer is overdue. */
  protected abstract timeOut(cause: string): void;
  /** Whether the body could be sent again from its start. */
  protected abstract get replayable(): boolean;
  /** Gives the client an answer of the proxy's own. */
  protected abstract respond(answer: Answer): void;
  /** The deadline has passed, and it was not one for waiting in a queue. */
  protected abstract overdue(): void;

  /** A transport that has found a fault of its own passes the refusal along. */
  start(received: Received, refusal?: Answer): void {
    const { context } = this;
    this.#startedAt = performance.now();
    context.traffic.add(this);
    this.#received = received;

    const request = refusal ?? readRequest(received, context.trust);
    if ('status' in request) return this.answer(request);
    this.request = request;
    const turnedAway = this.#findPool();
    if (turnedAway) return this.answer(turnedAway);
    this.pool.budget.noteRequest(this.pool.inFlight + 1, this.#startedAt);
    this.#affinity = new Affinity(this.pool, request);
    if (!this.#affinity.takeKey() || this.#acceptKey()) context.intake.enter(this);
  }

  /** Gives the answer to a request that is to have none. */
  #findPool(): Answer | undefined {
    const { context, request } = this;
    const isInClear = context.config.tls && request.peer.scheme === 'http';
    const redirect = isInClear ? redirectToTls(request, context.port) : undefined;
    if (redirect) return redirect;
    const found = context.find(request);
    if (!found) return ANSWERS.noPool;
    const { rewrites } = (this.pool = context.pools.get(found.pool.name)!);
    const prefix = found.pool.stripPrefix && found.path !== '/' ? found.path : '';
    if (prefix !== '' || !rewrites.isEmpty) this.rewrite = new Rewrite(rewrites, request, prefix);
    return undefined;
  }

  /** As upstreams get it. */
  protected get target(): string {
    return (this.rewrite ?? this.request).target;
  }

  admit(): void {
    if (this.isOpen) this.prepare(this.#received !== undefined);
  }

  isEnough(found: ReadonlyMap<string, Key>): boolean {
    return this.#affinity!.isSatisfiedBy(found);
  }

  /** There is no `miss` if there was no body. */
  onSearched(found: ReadonlyMap<string, Key>, miss?: BodyMiss): void {
    const affinity = this.#affinity!;
    affinity.takeKey(found);
    if (miss && !affinity.isFromBody) this.pool.ownCounts.bodyMisses[BODY_MISSES.indexOf(miss)]!++;
    if (this.#acceptKey()) this.route();
  }

  /** False if it has been refused for lack of one. */
  #acceptKey(): boolean {
    this.#openRecord();
    const refused =
      this.#affinity!.source === undefined && this.pool.config.missingKey === 'reject';
    if (refused) this.answer(ANSWERS.missingKey);
    return !refused;
  }

  #openRecord(): void {
    const { context } = this;
    const received = this.#received;
    this.#received = undefined;
    if (received && (context.accessLog ?? context.tracing.startSpans))
      this.#record = new RequestRecord(
        context,
        this.pool,
        received,
        this.request,
        this.#affinity,
        this.#startedAt,
      );
  }

  protected route(): void {
    const route = this.#affinity!.route(this.#tried);
    if (!(route instanceof Promise)) return this.#follow(route);
    this.deadline = Infinity;
    void route.then((settled) => this.isOpen && this.#follow(settled));
  }

  /** Whether the client is still there, and still waiting for an answer. */
  protected get isOpen(): boolean {
    return !this.finished && this.status === 0;
  }

  #follow(route: Route | undefined): void {
    const { upstreams, config } = this.pool;
    const failure = this.#lastFailure;
    if (!route) {
      // Without failover a key's upstream being out of reach is a 503, known in advance or not.
      const unavailable = !failure || (!config.failover && failure.stage === 'connecting');
      if (!unavailable) return this.#giveUp(failure);
      this.pool.notices.warn(NO_UPSTREAM_LEFT);
      return this.answer(ANSWERS.nobody);
    }
    this.#reason = route.reason;
    this.#home = route.home === NOBODY ? undefined : upstreams[route.home];
    const upstream = upstreams[route.member]!;
    if (this.context.isCrowdedBy(upstream, this.pool, this.#startedAt))
      this.#shed(upstream, 'crowding');
    else if (upstream.queue.isBusy) this.#wait(upstream);
    else this.#attempt(upstream, false);
  }

  #wait(upstream: Upstream): void {
    const { config, workers } = this.pool;
    if (upstream.counts.queued >= config.limits.queue / workers)
      return this.#shed(upstream, 'queue_full');
    this.deadline = this.#queueDeadline ??= performance.now() + config.timeouts.queue;
    this.context.queued++;
    (this.#queuedAt = upstream).queue.add(this);
  }

  #stopWaiting(): Upstream | undefined {
    const upstream = this.#queuedAt;
    if (!upstream) return undefined;
    this.#queuedAt = undefined;
    this.context.queued--;
    upstream.queue.remove(this);
    return upstream;
  }

  takeTurn(): void {
    this.#attempt(this.#stopWaiting()!, false);
  }

  routeAgain(): void {
    if (this.#stopWaiting()) this.route();
  }

  expire(): void {
    const upstream = this.#stopWaiting();
    if (upstream) this.#shed(upstream, 'queue_timeout');
    else this.overdue();
  }

  #shed(upstream: Upstream, why: Overload): void {
    this.#upstream = upstream;
    upstream.counts.shed++;
    this.pool.notices.warn(overloaded(upstream.name, why));
    this.answer(why === 'crowding' ? { ...ANSWERS.busy, last: true } : ANSWERS.busy);
  }

  /** Their probes have timed out. A request that has somewhere better to go waits no longer. */
  leaveIfAt(hung: ReadonlySet<Upstream>): void {
    const upstream = this.#upstream!;
    if (!this.#attempting || !this.isOpen || !hung.has(upstream)) return;
    if (this.#affinity!.waitsFor(upstream.name)) return;
    const { router, upstreams } = this.pool;
    const next = router.route(this.#affinity!.key, [...(this.#tried ?? []), upstream.name]);
    if (!next || upstreams[next.member]!.state.health === 'down') return;
    const cause = 'its probes have timed out';
    const failure: Failure = { type: 'http_response_timeout', stage: 'sent', reused: false, cause };
    if (this.#retryTarget(failure) === 'next') this.timeOut(cause);
  }

  #attempt(upstream: Upstream, freshConnection: boolean): void {
    const { request, pool } = this;
    if (this.#upstream) this.#upstream.counts.retries++;
    this.#upstream = upstream;
    this.#attempting = true;
    if (upstream.state.health === 'down' && this.#affinity!.waitsFor(upstream.name))
      this.#spareTries = 1;
    upstream.counts.inFlight++;
    pool.inFlight++;
    this.context.inFlight++;

    let host = (pool.config.preserveHost ? request.host : undefined) ?? upstream.authority;
    if (request.signsIn) {
      upstream.connections.reserveFor(ownerOf(request, upstream));
      request.peer.signedInAt = upstream.name;
    }
    let fields = this.#affinity!.forwarded;
    if (this.#home) fields = [...fields, 'Ringway-Home', this.#home.label];
    if (this.rewrite) [host, fields] = this.rewrite.toUpstream(upstream, host, fields);
    if (this.#record) fields = this.#record.attempting(upstream, this.#reason, fields);
    this.send(upstream, host, fields, freshConnection);
  }

  onConnected(): void {
    this.#upstream?.connected();
  }

  /** Notes the upstream's answer, and returns its fields as the client should get them. */
  protected relayed(status: number, received: Fields): Fields {
    const upstream = this.#upstream!;
    upstream.answered(status);
    this.#record?.answered(status);
    if (status === 101 || this.pool.config.closeMovedStreams) this.#noteIfStream(status, received);
    const cookies = this.#affinity!.ownCookies();
    let added = this.rewrite?.addedToAnswer(upstream);
    if (this.rewrite) received = this.rewrite.fromUpstream(upstream, received);
    if (cookies) {
      // Or a shared cache would give this one client's cookie to everyone, whatever a rule says.
      received = forOneClient(added ? [...received, ...added] : received);
      added = cookies;
    }
    if (status === 426) (added ??= []).push(...upgradeDemanded(received));
    if (this.pool.config.debugHeaders) (added ??= []).push('Ringway-Upstream', upstream.label);
    return responseFields(received, added);
  }

  /** If this returns a promise, the client must not see the answer until it settles. */
  protected holdFor(fields: Fields): Promise<unknown> | undefined {
    return this.#affinity!.holdFor(this.#upstream!.name, fields);
  }

  protected readerOfAnswer(fields: Fields): AnswerReader | undefined {
    return this.#affinity!.readerOfAnswer(this.#upstream!.name, fields);
  }

  #noteIfStream(status: number, fields: Fields): void {
    this.#isStream =
      status === 101 ||
      /^text\/event-stream/i.test(fields[findField(fields, 'content-type') + 1] ?? '');
    if (this.#isStream) this.pool.follower.streams.add(this);
  }

  hasMoved(router: Router): boolean {
    const now = router.snapshot.upstreams[this.#affinity!.peek(router)?.member ?? NOBODY];
    return now !== undefined && now.name !== router.latestName(this.#upstream!.name);
  }

  closeAsMoved(): void {
    this.pool.ownCounts.followed++;
    this.noteError('closed_by_proxy');
    this.breakOff();
  }

  /** A short request is one use of its key, however it falls with the timer. */
  renewHold(now: number): void {
    const { hold } = this.pool.config;
    if (hold && now - this.#startedAt >= reportInterval(hold)) this.#affinity?.renew();
  }

  /** The attempt has failed. Unless the client already has an answer, it retries or gives one. */
  protected failed(failure: Failure): void {
    const upstream = this.#upstream!;
    this.noteError(failure.type);
    this.endAttempt();
    this.#lastFailure = failure;
    upstream.failed(failure);
    if (failure.stage === 'connecting') this.#affinity!.noteFault(upstream.name, faultOf(failure));
    this.context.log.debug(
      { upstream: upstream.name, error: failure.type, cause: failure.cause },
      `an attempt at ${upstream.name} failed: ${failure.cause}`,
    );
    if (this.status !== 0) return this.pool.notices.warn(requestFailed(upstream.name, failure));

    const target = this.#retryTarget(failure);
    if (target === 'none') return this.#giveUp(failure);
    if (target === 'same') return this.#attempt(upstream, true);
    (this.#tried ??= []).push(upstream.name);
    this.route();
  }

  #giveUp(failure: Failure): void {
    const answer = answerTo(failure);
    if (isOurs(failure)) this.context.ownCounts.shortages++;
    this.pool.notices.warn(requestFailed(this.#upstream!.name, failure, answer.status));
    this.answer(answer);
  }

  #retryTarget(failure: Failure): 'same' | 'next' | 'none' {
    const { config, budget, inFlight } = this.pool;
    const target = retryTarget(failure, this.request.method, this.replayable);
    // A stale connection is no strike against its upstream, and a fresh one cannot be stale.
    const used = target === 'next' ? (this.#tried?.length ?? 0) : 0;
    if (target === 'none' || used >= config.retry.attempts + this.#spareTries) return 'none';
    if (failure.stage !== 'sent') return target;
    this.#resent ||= budget.spend(config.retry.budget, inFlight + 1, performance.now());
    return this.#resent ? target : 'none';
  }

  protected answer(answer: Answer): void {
    this.noteError(answer.error);
    this.#stopWaiting();
    this.endAttempt();
    this.status = answer.status;
    this.respond(this.rewrite?.ownAnswer(answer, this.#upstream) ?? answer);
  }

  /** Says why the request is about to end badly, for the log and the traces. */
  protected noteError(error: string | undefined): void {
    this.#openRecord();
    this.#record?.failed(error);
  }

  protected endAttempt(): void {
    if (!this.#attempting) return;
    this.#attempting = false;
    this.#upstream!.counts.inFlight--;
    this.pool.inFlight--;
    this.context.inFlight--;
    this.#upstream!.queue.advance();
    this.#record?.attemptEnded();
  }

  /** The client has its whole answer, or has gone. */
  protected finish(bytesIn: number, bytesOut: number): void {
    if (this.finished) return;
    this.finished = true;
    if (this.#attempting || this.status === 0)
      this.noteError(this.context.cuttingOff ? 'closed_by_proxy' : 'client_left');
    this.#stopWaiting();
    this.endAttempt();
    this.context.traffic.remove(this);
    if (this.#isStream) this.pool.follower.streams.delete(this);
    const now = performance.now();
    if (this.pool.holds) this.renewHold(now);
    this.count(now);
    this.#record?.log(this.status, bytesIn, bytesOut, this.rewrite?.requestId);
  }

  /** A tunnel is counted when it opens, or its lifetime would pass for a slow answer. */
  protected count(now = performance.now()): void {
    if (this.#counted) return;
    this.#counted = true;
    this.#record?.endSpans(this.status);
    const counts = this.#upstream?.counts ?? this.pool.ownCounts;
    countRequest(counts, this.status, (now - this.#startedAt) / 1000);
    if (this.#home) counts.standIns++;
    else if (this.#reason === 'keyless') counts.keyless++;
  }

  protected allow(milliseconds: number): void {
    this.deadline = performance.now() + milliseconds;
  }
}
