import type { Key } from '../placement/key.js';
import { NOBODY } from '../placement/placement.js';
import { available, type Snapshot } from '../pool/snapshot.js';
import { Rotation } from './rotation.js';

/** Why a request goes where it does. */
export type Reason = 'owner' | 'stand-in' | 'keyless';

export interface Route {
  /** An index into the snapshot's upstreams. */
  readonly member: number;
  readonly reason: Reason;
  /** The key's owner, when the request goes to a stand-in. Otherwise NOBODY. */
  readonly home: number;
}

/** Chooses upstreams for as long as one snapshot is current. */
export class Router {
  readonly #snapshot: Snapshot;
  readonly #available: readonly boolean[];
  #rotation: Rotation | undefined;

  constructor(snapshot: Snapshot) {
    this.#snapshot = snapshot;
    this.#available = available(snapshot.upstreams, snapshot.config);
  }

  /** `tried` names the upstreams that have failed this request. Undefined means nobody is left. */
  route(key: Key, tried?: readonly string[]): Route | undefined {
    if (key === '') return this.#spread(tried);
    const { placement, upstreams, config } = this.#snapshot;
    const owner = placement.owner(key);
    if (this.#mayTake(owner, tried)) return { member: owner, reason: 'owner', home: NOBODY };

    // Without failover a key leaves its owner only at the operator's word, never for health.
    const member = config.failover
      ? placement.pick(key, (next) => this.#mayTake(next, tried))
      : placement.pick(key, (next) => upstreams[next]!.mode === 'active');
    return this.#mayTake(member, tried) ? { member, reason: 'stand-in', home: owner } : undefined;
  }

  #spread(tried: readonly string[] | undefined): Route | undefined {
    const { upstreams } = this.#snapshot;
    const eligible = (member: number): boolean => this.#mayTake(member, tried);
    const rotation = tried
      ? new Rotation(upstreams, eligible)
      : (this.#rotation ??= new Rotation(upstreams, eligible));
    const member = rotation.next();
    return member === NOBODY ? undefined : { member, reason: 'keyless', home: NOBODY };
  }

  #mayTake(member: number, tried: readonly string[] | undefined): boolean {
    if (this.#available[member] !== true) return false;
    return !tried?.includes(this.#snapshot.upstreams[member]!.name);
  }
}
