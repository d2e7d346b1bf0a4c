import type { Holds } from '../holds/holds.js';
import { type Digest, digestOf } from '../holds/store.js';
import { findField } from '../http/fields.js';
import type { Key } from '../placement/key.js';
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
  readonly #holds: Holds;
  readonly #key: Key;
  readonly #digest: Digest;
  #holder: string | undefined;
  #holderUnreachable = false;

  constructor(scene: Scene, holds: Holds, key: Key) {
    this.#scene = scene;
    this.#holds = holds;
    this.#key = key;
    this.#digest = digestOf(key);
  }

  /** A promise only if another process has to say where the key is. */
  route(tried: Tried): Route | undefined | Promise<Route | undefined> {
    const { router } = this.#scene;
    this.#holder = this.#holds.local.use(this.#digest);
    const route = router.route(this.#key, tried, this.#holder);
    if (this.#holder !== undefined) return route;

    const upstream = route && router.snapshot.upstreams[route.member]!.name;
    const follow = (holder: string | undefined): Route | undefined => {
      this.#holder = holder;
      const settled = holder === upstream && router === this.#scene.router;
      return settled ? route : this.#scene.router.route(this.#key, tried, holder);
    };
    const holder =
      upstream === undefined ? this.#adopt() : this.#holds.hold({ digest: this.#digest, upstream });
    return typeof holder === 'string' ? follow(holder) : holder.then(follow);
  }

  /** A reset or a timeout may be this one request's doing, and is no reason to move a session. */
  noteUnreachable(upstream: string): void {
    if (upstream === this.#holder) this.#holderUnreachable = true;
  }

  /** Moves the hold to the upstream that has answered, if its holder is out. */
  servedBy(upstream: string): string | Promise<string> | undefined {
    const { router, strangers } = this.#scene;
    const holder = this.#holder;
    if (holder === undefined || holder === upstream) return undefined;
    const out = router.knows(holder)
      ? this.#holderUnreachable || !router.keeps(holder)
      : strangers.isGone(holder);
    return out ? this.#holds.hold({ digest: this.#digest, upstream, replaces: holder }) : undefined;
  }

  renew(): void {
    this.#holds.local.use(this.#digest);
  }

  /** The hash gives nobody, but another process may hold the key on a draining upstream. */
  async #adopt(): Promise<string | undefined> {
    const upstream = await this.#holds.find(this.#digest);
    return upstream && this.#holds.hold({ digest: this.#digest, upstream });
  }
}

/** The new keys that an answer gives its client as cookies. */
export function keysSetBy(
  fields: readonly string[],
  readers: readonly KeyReader[],
  own: Key,
): Key[] {
  const keys: Key[] = [];
  for (
    let i = findField(fields, 'set-cookie');
    i < fields.length;
    i = findField(fields, 'set-cookie', i + 2)
  ) {
    const [pair = '', ...attributes] = fields[i + 1]!.split(';');
    for (const reader of readers) {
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
