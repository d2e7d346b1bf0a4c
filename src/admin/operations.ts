import type { Location, Picture, Reload, Status } from '../api.js';
import type { Config } from '../config/schema.js';
import type { Mode } from '../config/upstreams.js';
import type { Key } from '../placement/key.js';
import type { Journal } from '../telemetry/journal.js';

/** What the admin API asks of the running proxy. */
export interface Operations {
  readonly config: Config;
  readonly journal: Journal;
  readonly ready: boolean;
  has(upstream: string): boolean;
  status(): Promise<Status>;
  picture(): Picture;
  /** In Prometheus's text format. */
  metrics(): Promise<string>;
  locate(key: Key): Promise<Location>;
  /** Resolves to the share of keys that moved, once every worker goes by the new mode. */
  setMode(upstream: string, mode: Mode): Promise<number>;
  /** The share of keys that `setMode` would move. */
  previewMode(upstream: string, mode: Mode): number;
  /** Rejects with a RingwayError if the config cannot be applied. */
  reload(cause: string): Promise<Reload>;
}
