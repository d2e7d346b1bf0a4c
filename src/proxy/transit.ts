import { CookieJar, type CookieStore } from '../holds/cookie-store.js';
import { cookieValues, withoutCookie } from '../http/cookies.js';
import { digestOf, reportInterval } from '../holds/store.js';
import type { Fields } from '../http/fields.js';
import { forOneClient } from '../http/caching.js';
import { type Failure, faultOf, isOurs } from '../upstream/failure.js';
import type { Key } from '../placement/key.js';
import { NOBODY } from '../placement/placement.js';
import { HeldKey, keysSetBy } from '../routing/held-key.js';
import { cookieField, type IssuedCookie, issueCookie } from '../routing/issued-cookie.js';
import type { KeyReader } from '../routing/keys.js';
import { retryTarget } from '../routing/retries.js';
import type { Reason, Route } from '../routing/router.js';
import { countRequest } from '../telemetry/counts.js';
import { type Answer, ANSWERS, answerTo } from './answers.js';
import type { Context } from './context.js';
import { responseFields, upgradeDemanded } from '../http/field-rules.js';
import type { Queued } from './queue.js';
import { readRequest, type Received, type Request } from './request.js';
import { RequestRecord } from './request-record.js';
import type { Timed } from './traffic.js';
import type { Upstream } from './upstream.js';
import { NO_UPSTREAM_LEFT, type Overload, overloaded, requestFailed } from './warnings.js';

/**
 * One request on its way through the proxy, and every decision about it: check the head, take the
 * key, choose an upstream, try it, perhaps try again, count the outcome. It touches no socket.
 * An Exchange carries it out.
 */
export abstract class Transit implements Timed, Queued {
  deadline = Infinity;
  slot = 0;
  protected readonly context: Context;
  protected request!: Request;
  /** The status that the client was given, once it has been. */
  protected status = 0;
  protected finished = false;

  #startedAt = 0;
  #record: RequestRecord | undefined;
  #key: Key = '';
  #reader: KeyReader | undefined;
  #held: HeldKey | undefined;
  #jar: CookieJar | undefined;
  #issued: IssuedCookie | undefined;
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
  }

  /** Gets ready to send the request, and then calls `route`. */
  protected abstract prepare(): void;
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
    context.budget.noteRequest(context.inFlight + 1, this.#startedAt);

    const request = refusal ?? readRequest(received, context.trust);
    const refused = 'status' in request;
    const source = refused ? undefined : this.#takeKey((this.request = request));
    if (context.accessLog ?? context.tracing.startSpans) {
      this.#record = new RequestRecord(
        context,
        received,
        refused ? undefined : request,
        this.#key,
        source,
      );
    }
    if (refused) return this.answer(request);
    const keyNeeded = context.config.missingKey === 'reject';
    if (keyNeeded && source === undefined) return this.answer(ANSWERS.missingKey);
    if (context.cookieStore) this.#openJar(context.cookieStore, context.config.hold!.cookie);
    context.intake.enter(this);
  }

  /** The hold's cookie is the proxy's own, and goes no further. */
  #openJar(store: CookieStore, name: string): void {
    const { request } = this;
    const brought = cookieValues(request.fields, name);
    this.#jar = new CookieJar(() => this.context.cookieStore ?? store, brought);
    if (brought.length > 0)
      this.request = { ...request, forwarded: withoutCookie(request.forwarded, name) };
  }

  admit(): void {
    if (this.isOpen) this.prepare();
  }

  /** Returns where the key came from, if there is one. */
  #takeKey(request: Request): string | undefined {
    const { keyReaders, config } = this.context;
    for (const reader of keyReaders) {
      this.#key = reader.read(request);
      if (this.#key !== '') return (this.#reader = reader).source;
    }
    if (config.missingKey !== 'issue-cookie') return undefined;
    this.#issued = request.peer.issued ?? issueCookie(config, request.https);
    if (request.signsIn) request.peer.issued = this.#issued;
    this.#key = this.#issued.value;
    return 'issued-cookie';
  }

  protected route(): void {
    const { router } = this.context;
    const holds = this.#jar ?? this.context.holds;
    const key = this.#key;
    const { signedInAt } = this.request.peer;
    if (signedInAt !== undefined && key === '') {
      const route = router.signedIn(signedInAt, this.#tried);
      if (route) return this.#follow(route);
    }
    if (!holds || key === '') return this.#follow(router.route(key, this.#tried));

    const route = (this.#held ??= new HeldKey(this.context, holds, key)).route(this.#tried);
    if (!(route instanceof Promise)) return this.#follow(route);
    this.deadline = Infinity;
    void route.then((settled) => this.isOpen && this.#follow(settled));
  }

  /** Whether the client is still there, and still waiting for an answer. */
  protected get isOpen(): boolean {
    return !this.finished && this.status === 0;
  }

  #follow(route: Route | undefined): void {
    const { upstreams, config } = this.context;
    const failure = this.#lastFailure;
    if (!route) {
      // Without failover a key's upstream being out of reach is a 503, known in advance or not.
      const unavailable = !failure || (!config.failover && failure.stage === 'connecting');
      if (!unavailable) return this.#giveUp(failure);
      this.context.notices.warn(NO_UPSTREAM_LEFT);
      return this.answer(ANSWERS.nobody);
    }
    this.#reason = route.reason;
    this.#home = route.home === NOBODY ? undefined : upstreams[route.home];
    const upstream = upstreams[route.member]!;
    if (this.context.isCrowdedBy(upstream, this.#startedAt)) this.#shed(upstream, 'crowding');
    else if (upstream.queue.isBusy) this.#wait(upstream);
    else this.#attempt(upstream, false);
  }

  #wait(upstream: Upstream): void {
    const { config, workers } = this.context;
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
    this.context.notices.warn(overloaded(upstream.name, why));
    this.answer(why === 'crowding' ? { ...ANSWERS.busy, last: true } : ANSWERS.busy);
  }

  /** Their probes have timed out. A request that has somewhere better to go waits no longer. */
  leaveIfAt(hung: ReadonlySet<Upstream>): void {
    const upstream = this.#upstream!;
    if (!this.#attempting || !this.isOpen || !hung.has(upstream)) return;
    if (this.#held?.waitsFor(upstream.name)) return;
    const { router, upstreams } = this.context;
    const next = router.route(this.#key, [...(this.#tried ?? []), upstream.name]);
    if (!next || upstreams[next.member]!.state.health === 'down') return;
    const cause = 'its probes have timed out';
    const failure: Failure = { type: 'http_response_timeout', stage: 'sent', reused: false, cause };
    if (this.#retryTarget(failure) === 'next') this.timeOut(cause);
  }

  #attempt(upstream: Upstream, freshConnection: boolean): void {
    const { request, context } = this;
    if (this.#upstream) this.#upstream.counts.retries++;
    this.#upstream = upstream;
    this.#attempting = true;
    if (upstream.state.health === 'down' && this.#held?.waitsFor(upstream.name))
      this.#spareTries = 1;
    upstream.counts.inFlight++;
    context.inFlight++;

    const host = (context.config.preserveHost ? request.host : undefined) ?? upstream.authority;
    if (request.signsIn) {
      upstream.connections.reserveFor(request.peer);
      request.peer.signedInAt = upstream.name;
    }
    let fields = request.forwarded;
    if (this.#home) fields = [...fields, 'Ringway-Home', this.#home.label];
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
    let added = (this.#issued ?? this.#jar) && this.#ownCookies();
    // Or a shared cache would give this one client's cookie to everyone.
    if (added?.length) received = forOneClient(received);
    if (status === 426) (added ??= []).push(...upgradeDemanded(received));
    if (this.context.config.debugHeaders) (added ??= []).push('Ringway-Upstream', upstream.label);
    return responseFields(received, added);
  }

  #ownCookies(): Fields {
    const { hold, issuedCookie } = this.context.config;
    const ticket = hold && this.#jar?.renewal();
    return [
      ...(this.#issued ? ['Set-Cookie', this.#issued.field] : []),
      ...(ticket
        ? ['Set-Cookie', cookieField(hold.cookie, ticket, issuedCookie, this.request.https)]
        : []),
    ];
  }

  /**
   * Holds the key, and any that the answer sets as a cookie, to the upstream that has answered. If
   * this returns a promise, the client must not see the answer until it settles.
   */
  protected holdFor(fields: Fields): Promise<unknown> | undefined {
    const holds = this.#jar ?? this.context.holds;
    if (!holds) return undefined;
    const upstream = this.context.router.latestName(this.#upstream!.name);
    const holders = [this.#held?.servedBy(upstream)];
    // With one cookie for all, only a key that the next request would be routed by may take it.
    const { keyReaders, cookieReaders } = this.context;
    const ahead =
      this.#jar && this.#reader
        ? keyReaders.slice(0, keyReaders.indexOf(this.#reader) + 1)
        : keyReaders;
    const readers = this.#jar
      ? cookieReaders.filter((reader) => ahead.includes(reader))
      : cookieReaders;
    for (const key of keysSetBy(fields, readers, this.#key)) {
      holders.push(holds.decide({ digest: digestOf(key), upstream, replaces: true, issued: true }));
    }
    const waits = holders.filter((holder) => holder instanceof Promise);
    return waits.length > 0 ? Promise.all(waits) : undefined;
  }

  /** A short request is one use of its key, however it falls with the timer. */
  renewHold(now: number): void {
    const { hold } = this.context.config;
    if (hold && now - this.#startedAt >= reportInterval(hold)) this.#held?.renew();
  }

  /** The attempt has failed. Unless the client already has an answer, it retries or gives one. */
  protected failed(failure: Failure): void {
    const upstream = this.#upstream!;
    this.noteError(failure.type);
    this.endAttempt();
    this.#lastFailure = failure;
    upstream.failed(failure);
    if (failure.stage === 'connecting') this.#held?.noteFault(upstream.name, faultOf(failure));
    this.context.log.debug(
      { upstream: upstream.name, error: failure.type, cause: failure.cause },
      `an attempt at ${upstream.name} failed: ${failure.cause}`,
    );
    if (this.status !== 0) return this.context.notices.warn(requestFailed(upstream.name, failure));

    const target = this.#retryTarget(failure);
    if (target === 'none') return this.#giveUp(failure);
    if (target === 'same') return this.#attempt(upstream, true);
    (this.#tried ??= []).push(upstream.name);
    this.route();
  }

  #giveUp(failure: Failure): void {
    const answer = answerTo(failure);
    if (isOurs(failure)) this.context.ownCounts.shortages++;
    this.context.notices.warn(requestFailed(this.#upstream!.name, failure, answer.status));
    this.answer(answer);
  }

  #retryTarget(failure: Failure): 'same' | 'next' | 'none' {
    const { config, budget, inFlight } = this.context;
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
    this.respond(answer);
  }

  /** Says why the request is about to end badly, for the log and the traces. */
  protected noteError(error: string | undefined): void {
    this.#record?.failed(error);
  }

  protected endAttempt(): void {
    if (!this.#attempting) return;
    this.#attempting = false;
    this.#upstream!.counts.inFlight--;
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
    if (this.#held) this.renewHold(performance.now());
    this.count();
    this.#record?.log(this.status, bytesIn, bytesOut);
  }

  /** A tunnel is counted when it opens, or its lifetime would pass for a slow answer. */
  protected count(): void {
    if (this.#counted) return;
    this.#counted = true;
    this.#record?.endSpans(this.status);
    const counts = this.#upstream?.counts ?? this.context.ownCounts;
    countRequest(counts, this.status, (performance.now() - this.#startedAt) / 1000);
    if (this.#home) counts.standIns++;
    else if (this.#reason === 'keyless') counts.keyless++;
  }

  protected allow(milliseconds: number): void {
    this.deadline = performance.now() + milliseconds;
  }
}
