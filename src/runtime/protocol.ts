import type { Socket } from 'node:net';
import type { Config } from '../config/schema.js';
import type { Claim, Digest, Hold, MoveCause } from '../holds/store.js';
import type { Observation, Standing, UpstreamState } from '../pool/snapshot.js';
import type { Signs } from '../routing/signs.js';
import type { Tally } from '../telemetry/counts.js';

/** A snapshot on its way to a worker, which builds the placement for itself. */
export interface Update {
  /** Left out while it has not changed. */
  readonly config?: Config;
  readonly upstreams: readonly UpstreamState[];
  readonly standing: Standing | undefined;
}

export interface WorkerCalls {
  start(start: { update: Update; workers: number }): Promise<void>;
  take(socket: Socket): void;
  publish(update: Update): Promise<void>;
  moved(move: { digest: Digest; upstream: string; guessAge?: number }): void;
  tally(): Promise<Tally>;
  close(lastCall: number): Promise<void>;
}

export interface PrimaryCalls {
  /** Node drops a message that comes before the worker's module has loaded. */
  loaded(): void;
  observed(report: { upstream: string; seen: Observation }): void;
  movedByCookie(cause: MoveCause): void;
  signs(signs: Signs): void;
  find(digest: Digest): Promise<string | undefined>;
  claim(claims: readonly Claim[]): Promise<(Hold | null)[]>;
}
