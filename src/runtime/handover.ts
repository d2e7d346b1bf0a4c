// What a running proxy and its successor say to each other. The two may be different releases, on
// different versions of Node, so it is JSON, and may be added to but never changed.
import type { Server } from 'node:net';
import type { Upgrade } from '../api.js';
import type { HostPort } from '../config/addresses.js';
import type { Claim, Hold } from '../holds/store.js';
import type { PoolMemory } from '../pool/pool.js';

/** Set in a successor's environment. */
export const SUCCESSOR_MARK = 'RINGWAY_IS_SUCCESSOR';

export type PortName = 'traffic' | 'admin' | 'redirect';
/** Who chose a socket's address. */
export type PortOrigin = 'config' | 'systemd';

export interface PoolClaims {
  readonly pool: string;
  readonly claims: readonly Claim[];
}

export type Memories = readonly (readonly [pool: string, memory: PoolMemory])[];

/** The successor makes these calls in this order, or else `failed`. */
export interface PredecessorCalls {
  /** Resolves once every hold has been sent, and from then on each change is. */
  sendHolds(): Promise<void>;
  /** Gives up the state folder. From now on the successor decides new holds. */
  letGo(): Promise<Memories>;
  /** Sends the socket if that is for this address or is systemd's. Null if it has sent none. */
  sendPort(wanted: { name: PortName; address: HostPort }): Promise<PortOrigin | null>;
  serving(successor: Upgrade): void;
  failed(why: string): void;
}

export interface SuccessorCalls {
  /** In base64. It answers, so that the sender can wait for it to keep up. */
  records(batch: { pool: string; records: string }): void;
  port(server: Server): void;
  claim(claims: PoolClaims): Promise<(Hold | null)[]>;
}
