import type { Location, ModeChange, Picture, Reload, Status, Upgrade } from '../api.js';
import type { Address } from '../config/addresses.js';
import type { Config } from '../config/schema.js';
import type { Mode } from '../config/upstreams.js';
import type { Key } from '../placement/key.js';
import type { Journal } from '../telemetry/journal.js';

/** What the admin API asks of the running proxy. */
export interface Operations {
  readonly config: Config;
  readonly journal: Journal;
  readonly ready: boolean;
  /** A successor is taking over, and would not hear of a change made now. */
  readonly handingOver: boolean;
  readonly pools: ReadonlyMap<string, PoolOperations>;
  status(): Promise<Status>;
  /** In Prometheus's text format. */
  metrics(): Promise<string>;
  /** Rejects with a RingwayError if the config cannot be applied. */
  reload(cause: string): Promise<Reload>;
  /** Rejects with a RingwayError if this process goes on. */
  upgrade(cause: string): Promise<Upgrade>;
}

export interface PoolOperations {
  readonly name: string;
  readonly members: readonly { readonly name: string; readonly address: Address }[];
  picture(): Picture;
  locate(key: Key): Promise<Location>;
  /** The upstream that each key is held on, by its present name. */
  findHolds(keys: readonly Key[]): Promise<(string | null)[]>;
  /** Resolves once every worker goes by the new mode, or to undefined if a later call overtook it. */
  setMode(upstream: string, mode: Mode): Promise<ModeChange | undefined>;
  /** What `setMode` would do. */
  previewMode(upstream: string, mode: Mode): Promise<ModeChange>;
}
