import { formatUrl } from '../config/addresses.js';
import type { Snapshot } from '../pool/snapshot.js';
import { idOf, type Seal, type Ticket } from './hold-cookie.js';
import {
  type Claim,
  type Digest,
  type Hold,
  type HoldBook,
  type MoveCause,
  type Policy,
  takesOver,
} from './store.js';

/** A browser sends one for each path and domain that has set it. Any more are not looked at. */
const MOST_COOKIES = 4;

/** A cookie is set again at this age, and so a hold may outlast `idle` by as much. */
export function refreshAge({ idle }: Pick<Policy, 'idle'>): number {
  return idle / 8;
}

type Ids = Pick<Ticket, 'nameId' | 'addressId'>;

/** Holds that their clients carry. This is what all requests share while one snapshot is current. */
export class CookieStore {
  readonly seal: Seal;
  readonly policy: Policy;
  readonly onMoved: (cause: MoveCause) => void;
  readonly #ids = new Map<string, Ids>();
  readonly #byName = new Map<string, string>();
  readonly #byAddress = new Map<string, string>();
  readonly #departed = new Map<string, string>();

  constructor(
    { config, upstreams, standing }: Snapshot,
    seal: Seal,
    onMoved: (cause: MoveCause) => void,
  ) {
    this.seal = seal;
    this.policy = config.hold!;
    this.onMoved = onMoved;
    for (const { name, address } of upstreams) {
      const ids = { nameId: idOf(name), addressId: idOf(formatUrl(address)) };
      this.#ids.set(name, ids);
      this.#byName.set(ids.nameId, name);
      this.#byAddress.set(ids.addressId, name);
    }
    for (const [name, latest] of standing?.departed ?? []) this.#departed.set(idOf(name), latest);
  }

  /** One that this pool has never had gets a name that no upstream can have. */
  nameOf({ nameId, addressId }: Ids): string {
    return (
      this.#byName.get(nameId) ??
      this.#byAddress.get(addressId) ??
      this.#departed.get(nameId) ??
      `\0${nameId}`
    );
  }

  idsOf(name: string): Ids | undefined {
    return this.#ids.get(name);
  }
}

/** The cookie store as one request sees it: the hold that it brought, and the one to send back. */
export class CookieJar implements HoldBook {
  readonly #store: () => CookieStore;
  readonly #brought: readonly string[];
  #held:
    | { digest: Digest; upstream: string; since: number; ticket?: ReturnType<Seal['open']> }
    | undefined;

  /** `store` gives the current one, since a reload may come while the request waits. */
  constructor(store: () => CookieStore, brought: readonly string[]) {
    this.#store = store;
    this.#brought = brought.slice(0, MOST_COOKIES);
  }

  use(digest: Digest): string | undefined {
    if (this.#held) return this.#held.digest === digest ? this.#held.upstream : undefined;
    const store = this.#store();
    const { idle, max } = store.policy;
    for (const value of this.#brought) {
      const ticket = store.seal.open(digest, value);
      const ends =
        ticket &&
        Math.min(ticket.seen + idle + refreshAge(store.policy), ticket.since + (max ?? Infinity));
      if (!ticket || ends! <= Date.now()) continue;
      this.#held = { digest, upstream: store.nameOf(ticket), since: ticket.since, ticket };
      return this.#held.upstream;
    }
    return undefined;
  }

  /** There is one cookie, so the last key to be claimed has it. */
  decide(claim: Claim): Hold {
    const { digest, upstream, age = 0, cause } = claim;
    const held = this.use(digest);
    if (held !== undefined && !takesOver(claim, held))
      return { upstream: held, age: this.ageOf(digest) };
    if (held !== undefined && cause) this.#store().onMoved(cause);
    this.#held = { digest, upstream, since: Date.now() - age };
    return { upstream, age };
  }

  ageOf(digest: Digest): number {
    return this.#held?.digest === digest ? Date.now() - this.#held.since : 0;
  }

  find(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  /** The value to set, if the client's is missing, wrong or getting old. */
  renewal(now = Date.now()): string | undefined {
    if (!this.#held) return undefined;
    const store = this.#store();
    const { digest, upstream, since, ticket } = this.#held;
    // An upstream that is missing keeps the ids that the client has for it.
    const { nameId, addressId } = store.idsOf(upstream) ??
      ticket ?? { nameId: idOf(upstream), addressId: idOf('') };
    const fresh = ticket && !ticket.outdated && now - ticket.seen < refreshAge(store.policy);
    if (
      fresh &&
      store.nameOf(ticket) === upstream &&
      (ticket.nameId === nameId || ticket.addressId === addressId)
    )
      return undefined;
    return store.seal.close(digest, { since, seen: now, nameId, addressId });
  }
}
