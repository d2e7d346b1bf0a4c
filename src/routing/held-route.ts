import type { Holds } from '../holds/holds.js';
import { type Digest, digestOf } from '../holds/store.js';
import type { Key } from '../placement/key.js';
import { findField, type KeyReader } from './keys.js';
import type { Route, Router, Tried } from './router.js';

export interface HeldRequest {
  readonly key: Key;
  readonly digest: Digest;
  readonly tried: Tried;
  /** An attempt was reset or timed out. The upstream may be fine, and its keys should stay. */
  readonly mishap: boolean;
}

/** One claim finds out who has the key, and a second takes it from one that cannot serve it. */
const MAX_CLAIMS = 2;

/**
 * Routes a key by its hold, or else by the hash and holds it there. `scene.router` is read again
 * after any wait, so the route is always the current router's.
 */
export function heldRoute(
  scene: { readonly router: Router },
  holds: Holds,
  request: HeldRequest,
  held: string | undefined,
  claims = 0,
): Route | undefined | Promise<Route | undefined> {
  const { router } = scene;
  const route = router.route(request.key, request.tried, held);
  const upstream = route && router.snapshot.upstreams[route.member]!.name;
  if (upstream === undefined || upstream === held || claims === MAX_CLAIMS) return route;
  if (held !== undefined && request.mishap && router.keeps(held)) return route;

  const follow = (holder: string): ReturnType<typeof heldRoute> =>
    holder === upstream && router === scene.router
      ? route
      : heldRoute(scene, holds, request, holder, claims + 1);
  const holder = holds.hold({ digest: request.digest, upstream, replaces: held });
  return typeof holder === 'string' ? follow(holder) : holder.then(follow);
}

/**
 * Holds the values of key cookies that an answer sets, to the upstream that set them. If that takes
 * another process, the answer must wait for the promise.
 */
export function holdSetCookies(
  holds: Holds,
  readers: readonly KeyReader[],
  fields: readonly string[],
  upstream: string,
): Promise<unknown> | undefined {
  const waits: Promise<string>[] = [];
  for (
    let i = findField(fields, 'set-cookie');
    i < fields.length;
    i = findField(fields, 'set-cookie', i + 2)
  ) {
    const [pair = '', ...attributes] = fields[i + 1]!.split(';');
    for (const reader of readers) {
      const key = reader.read({ target: '', fields: ['cookie', pair], clientAddress: '' });
      if (key === '' || deletes(attributes)) continue;
      const digest = digestOf(key);
      if (holds.local.peek(digest) === upstream) continue;
      const holder = holds.hold({ digest, upstream, replaces: true });
      if (typeof holder !== 'string') waits.push(holder);
    }
  }
  return waits.length > 0 ? Promise.all(waits) : undefined;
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
