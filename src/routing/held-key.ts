import { type Digest, digestOf, type Hold, type HoldBook } from '../holds/store.js';
import { findField } from '../http/fields.js';
import type { Key } from '../placement/key.js';
import type { Fault } from '../upstream/failure.js';
import type { KeyReader } from './keys.js';
import type { Route, Router, Tried } from './router.js';
import type { Strangers } from './strangers.js';

/** Read again after any wait, so that a route is always the current router's. */
export interface Scene {
  readonly router: Router;
  readonly strangers: Strangers;
}

/**
 * One request's dealings with its key's hold. A new key is claimed before it is sent, so that
 * simultaneous first requests agree. A hold moves only once another upstream has answered, so that
 * an outage of them all moves nothing.
 */
export class HeldKey {
  readonly #scene: Scene;
  readonly #holds: HoldBook;
  readonly #key: Key;
  readonly #digest: Digest;
  #holder: string | undefined;
  /** This request made the hold, so there is no session yet to wait for. */
  #isNew = false;
  /** What this request met when it could not connect to the holder. */
  #met: Fault | undefined;

  constructor(scene: Scene, holds: HoldBook, key: Key) {
    this.#scene = scene;
    this.#holds = holds;
    this.#key = key;
    this.#digest = digestOf(key);
  }

  /** A promise only if another process has to say where the key is. */
  route(tried: Tried): Route | undefined | Promise<Route | undefined> {
    const { router } = this.#scene;
    this.#holder = this.#holds.use(this.#digest);
    const route = router.route(this.#key, tried, this.#holder);
    if (this.#holder !== undefined) return route;

    const upstream = route && router.snapshot.upstreams[route.member]!.name;
    const follow = (hold: Hold | null): Route | undefined => {
      const holder = (this.#holder = hold?.upstream ?? upstream);
      const settled = holder === upstream && router === this.#scene.router;
      this.#isNew = holder === upstream && !hold?.age;
      return settled ? route : this.#scene.router.route(this.#key, tried, holder);
    };
    const hold =
      upstream === undefined
        ? this.#adopt()
        : this.#holds.decide({ digest: this.#digest, upstream });
    return hold instanceof Promise ? hold.then(follow) : follow(hold);
  }

  /** Whether the key is held on this upstream, and waits for it should it be out. */
  waitsFor(upstream: string): boolean {
    return this.#isHolder(upstream) && this.#scene.router.isInGrace(upstream);
  }

  /** Only a failed connect. A reset or a timeout may be this one request's doing. */
  noteFault(upstream: string, fault: Fault): void {
    if (this.#isHolder(upstream)) this.#met = fault;
  }

  /** Moves the hold to the upstream that has answered, if its holder is out for good. */
  servedBy(upstream: string): ReturnType<HoldBook['decide']> | undefined {
    const { router, strangers } = this.#scene;
    const holder = this.#holder;
    if (holder === undefined || holder === upstream) return undefined;
    const claim = { digest: this.#digest, upstream, replaces: holder };
    const name = router.latestName(holder);
    if (name === router.latestName(upstream)) {
      // Replicas that have different names for it would take the hold from each other for ever.
      const settled = name === upstream && router.snapshot.standing?.peers?.agree !== false;
      return settled
        ? this.#holds.decide({ ...claim, age: this.#holds.ageOf(this.#digest) })
        : undefined;
    }
    if (this.#isNew && this.#met) return this.#holds.decide({ ...claim, guessesAgain: true });

    const gone = (): 'removed' | undefined => (strangers.isGone(name) ? 'removed' : undefined);
    const cause = router.knows(name) ? router.whyMove(name, this.#met) : gone();
    return cause && this.#holds.decide({ ...claim, cause });
  }

  renew(): void {
    this.#holds.use(this.#digest);
  }

  #isHolder(upstream: string): boolean {
    const { router } = this.#scene;
    return (
      this.#holder !== undefined && router.latestName(this.#holder) === router.latestName(upstream)
    );
  }

  /** The hash gives nobody, but another process may hold the key on a draining upstream. */
  async #adopt(): Promise<Hold | null> {
    const upstream = await this.#holds.find(this.#digest);
    return upstream === undefined ? null : this.#holds.decide({ digest: this.#digest, upstream });
  }
}

/** The new keys that an answer gives its client as cookies. The one that counts most comes last. */
export function keysSetBy(
  fields: readonly string[],
  readers: readonly KeyReader[],
  own: Key,
): Key[] {
  const keys: Key[] = [];
  const first = readers.length > 0 ? findField(fields, 'set-cookie') : fields.length;
  if (first === fields.length) return keys;
  for (const reader of readers.toReversed()) {
    for (let i = first; i < fields.length; i = findField(fields, 'set-cookie', i + 2)) {
      const [pair = '', ...attributes] = fields[i + 1]!.split(';');
      const key = reader.read({ target: '', fields: ['cookie', pair], clientAddress: '' });
      if (key !== '' && key !== own && !deletes(attributes)) keys.push(key);
    }
  }
  return keys;
}

/** RFC 6265 §5.3: Max-Age counts before Expires. */
function deletes(attributes: readonly string[]): boolean {
  const valueOf = (name: RegExp): string | undefined =>
    attributes.findLast((text) => name.test(text))?.split('=')[1];
  const maxAge = valueOf(/^\s*max-age\s*=/i);
  return maxAge === undefined
    ? Date.parse(valueOf(/^\s*expires\s*=/i) ?? '') <= Date.now()
    : Number(maxAge) <= 0;
}
