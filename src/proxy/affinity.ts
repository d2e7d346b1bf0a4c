import { CookieJar } from '../holds/cookie-store.js';
import { digestOf, type HoldBook } from '../holds/store.js';
import { cookieValues, withoutCookie } from '../http/cookies.js';
import type { Fields } from '../http/fields.js';
import type { Key } from '../placement/key.js';
import { AnswerReader } from '../routing/answer-reader.js';
import { HeldKey, keysSetBy } from '../routing/held-key.js';
import { cookieField, type IssuedCookie, issueCookie } from '../routing/issued-cookie.js';
import type { Keyed, KeyReader } from '../routing/keys.js';
import type { Route, Router, Tried } from '../routing/router.js';
import type { Fault } from '../upstream/failure.js';
import type { PoolContext } from './pool-context.js';
import type { Request } from './request.js';

const NO_KEYS: readonly Key[] = [];

/** What ties one request to an upstream: its key, that key's hold, and the keys that its answer makes. */
export class Affinity {
  key: Key = '';
  /** Where the key came from, if there is one. */
  source: string | undefined;
  /** The request as keys are read from it, with any fields that have been found in its body. */
  keyed: Keyed;
  /** The fields that upstreams get. The hold's cookie is the proxy's own, and goes no further. */
  readonly forwarded: Fields;
  readonly #pool: PoolContext;
  readonly #request: Request;
  readonly #jar: CookieJar | undefined;
  #reader: KeyReader | undefined;
  #held: HeldKey | undefined;
  #issued: IssuedCookie | undefined;
  #overflowed = false;

  constructor(pool: PoolContext, request: Request) {
    const { cookieStore, config } = pool;
    this.#pool = pool;
    this.keyed = this.#request = request;
    this.forwarded = request.forwarded;
    if (!cookieStore) return;
    const brought = cookieValues(request.fields, config.hold!.cookie);
    this.#jar = new CookieJar(() => pool.cookieStore ?? cookieStore, brought);
    if (brought.length > 0) this.forwarded = withoutCookie(request.forwarded, config.hold!.cookie);
  }

  /** False if it has come to a source that needs the body, and has not been given the `json` of that. */
  takeKey(json?: ReadonlyMap<string, Key>): boolean {
    const { sources, config, signs } = this.#pool;
    const request = this.#request;
    if (json) this.keyed = { ...request, json };
    for (const reader of sources.readers) {
      if (reader.needsBody && !json) return false;
      this.key = reader.read(this.keyed);
      if (this.key === '') continue;
      this.source = (this.#reader = reader).source;
      break;
    }
    signs.noteRequest(request.fields, this.key, this.#reader);
    if (this.key !== '' || config.missingKey !== 'issue-cookie') return true;
    this.#issued = request.peer.issued ?? issueCookie(config, request.https);
    if (request.signsIn) request.peer.issued = this.#issued;
    this.key = this.#issued.value;
    this.source = 'issued-cookie';
    return true;
  }

  /** Whether the first source that reads bodies has a key among these fields. */
  isSatisfiedBy(json: ReadonlyMap<string, Key>): boolean {
    const reader = this.#pool.sources.readers.find(({ needsBody }) => needsBody);
    return reader?.read({ ...this.#request, json }) !== '';
  }

  get isFromBody(): boolean {
    return this.#reader?.needsBody === true;
  }

  /** A promise only if another process has to say where the key is. */
  route(tried: Tried): Route | undefined | Promise<Route | undefined> {
    const { router } = this.#pool;
    const { key } = this;
    if (key === '') {
      const { signedInAt } = this.#request.peer;
      return (
        (signedInAt === undefined ? undefined : router.signedIn(signedInAt, tried)) ??
        router.route(key, tried)
      );
    }
    const named = this.#named(router);
    if (named !== undefined) return router.direct(key, named, tried);
    const holds = this.#holds;
    if (holds) return (this.#held ??= new HeldKey(this.#pool, holds, key)).route(tried);
    const route = router.route(key, tried);
    this.#overflowed = route?.reason === 'overflow';
    return route;
  }

  /** Where a new request with this key would go, whatever the load. It makes no hold, and uses none. */
  peek(router: Router): Route | undefined {
    const { key } = this;
    const named = this.#named(router);
    if (named !== undefined) return router.direct(key, named, undefined);
    // One that maxLoad sent elsewhere would be sent there again, and closed again, without end.
    if (key === '' || this.#overflowed) return undefined;
    const digest = digestOf(key);
    const held = this.#jar?.use(digest) ?? this.#pool.holds?.local.peek(digest);
    return router.route(key, undefined, held);
  }

  /** Whether the key belongs on this upstream, and waits for it should it be out. */
  waitsFor(upstream: string): boolean {
    const { router } = this.#pool;
    return (
      this.#held?.waitsFor(upstream) ??
      (this.#named(router) === upstream && router.isInGrace(upstream))
    );
  }

  noteFault(upstream: string, fault: Fault): void {
    this.#held?.noteFault(upstream, fault);
  }

  renew(): void {
    this.#held?.renew();
  }

  /**
   * Holds the key, and any that the answer's head gives, to the upstream that has answered. If this
   * returns a promise, the client must not see the answer until it settles.
   */
  holdFor(answeredBy: string, fields: Fields): Promise<unknown> | undefined {
    const { router, sources, signs } = this.#pool;
    const holds = this.#holds;
    const set = keysSetBy(fields, this.#cookieReaders(), this.key);
    for (const key of set) signs.noteCookieSet(!holds && router.peek(key) !== answeredBy);
    if (!holds) return undefined;

    const upstream = router.latestName(answeredBy);
    const own = this.#held?.servedBy(upstream);
    const announced = this.#jar ? NO_KEYS : sources.keysAnnounced(this.#request.target, fields);
    if (set.length + announced.length === 0) return own instanceof Promise ? own : undefined;

    const holders: unknown[] = [own];
    for (const key of set)
      holders.push(holds.decide({ digest: digestOf(key), upstream, replaces: true, issued: true }));
    for (const key of announced) holders.push(this.#learn(key, upstream));
    const waits = holders.filter((holder) => holder instanceof Promise);
    return waits.length > 0 ? Promise.all(waits) : undefined;
  }

  /** Undefined unless the answer's body may announce a key. */
  readerOfAnswer(answeredBy: string, fields: Fields): AnswerReader | undefined {
    const { sources } = this.#pool;
    if (!sources.answerFields) return undefined;
    return AnswerReader.for(sources, this.#request.target, fields, (key) =>
      this.#learn(key, this.#pool.router.latestName(answeredBy)),
    );
  }

  /** The Set-Cookie fields that the proxy adds to the answer, if any. */
  ownCookies(): Fields | undefined {
    const { hold, issuedCookie } = this.#pool.config;
    const ticket = hold && this.#jar?.renewal();
    if (!this.#issued && !ticket) return undefined;
    const { https } = this.#request;
    const values = [
      this.#issued?.field,
      ticket && cookieField(hold.cookie, ticket, issuedCookie, https),
    ];
    return values.flatMap((value) => (value ? ['Set-Cookie', value] : []));
  }

  get #holds(): HoldBook | undefined {
    return this.#jar ?? this.#pool.holds;
  }

  #named(router: Router): string | undefined {
    return this.#reader?.direct ? router.named(this.key) : undefined;
  }

  /** An answer may merely mention another's key, so this never moves a hold. */
  #learn(key: Key, upstream: string): unknown {
    if (key === '' || key === this.key) return undefined;
    return this.#pool.holds?.decide({ digest: digestOf(key), upstream, issued: true });
  }

  /** With one cookie for all holds, only a key that the next request would be routed by may take it. */
  #cookieReaders(): readonly KeyReader[] {
    const { readers, cookieReaders } = this.#pool.sources;
    if (!this.#jar || !this.#reader) return cookieReaders;
    return cookieReaders.filter(
      (reader) => readers.indexOf(reader) <= readers.indexOf(this.#reader!),
    );
  }
}
