import type { Socket } from 'node:net';
import type { Config } from '../config/schema.js';
import type { Digest, Hold, MoveCause } from '../holds/store.js';
import type { Observation, Standing, UpstreamState } from '../pool/snapshot.js';
import type { Signs } from '../routing/signs.js';
import type { SiteTally } from '../telemetry/counts.js';
import type { PoolClaims } from './handover.js';

/** A snapshot on its way to a worker. What has not changed is left out. */
export interface Update {
  readonly config?: Config;
  readonly port: number;
  /** Null for one that has gone. */
  readonly pools: ReadonlyMap<string, PoolUpdate | null>;
}

/** The worker builds the placement for itself. */
export interface PoolUpdate {
  readonly config?: Config;
  readonly upstreams: readonly UpstreamState[];
  readonly standing: Standing | undefined;
}

export interface WorkerCalls {
  start(start: { update: Update; workers: number }): Promise<void>;
  take(socket: Socket): void;
  takePlain(socket: Socket): void;
  publish(update: Update): Promise<void>;
  moved(move: { pool: string; digest: Digest; upstream: string; guessAge?: number }): void;
  tally(): Promise<SiteTally>;
  close(lastCall: number): Promise<void>;
}

export interface PrimaryCalls {
  /** Node drops a message that comes before the worker's module has loaded. */
  loaded(): void;
  observed(report: { pool: string; upstream: string; seen: Observation }): void;
  movedByCookie(report: { pool: string; cause: MoveCause }): void;
  signs(report: { pool: string; signs: Signs }): void;
  find(wanted: { pool: string; digest: Digest }): Promise<string | undefined>;
  claim(claims: PoolClaims): Promise<(Hold | null)[]>;
}
