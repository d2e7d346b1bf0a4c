import type { Location, ModeChange, Picture, Reload, Status } from '../api.js';
import type { Config } from '../config/schema.js';
import type { Mode } from '../config/upstreams.js';
import type { Key } from '../placement/key.js';
import type { Journal } from '../telemetry/journal.js';

/** What the admin API asks of the running proxy. */
export interface Operations {
  readonly config: Config;
  readonly journal: Journal;
  readonly ready: boolean;
  readonly names: readonly string[];
  status(): Promise<Status>;
  picture(): Picture;
  /** In Prometheus's text format. */
  metrics(): Promise<string>;
  locate(key: Key): Promise<Location>;
  /** Resolves once every worker goes by the new mode, or to undefined if a later call overtook it. */
  setMode(upstream: string, mode: Mode): Promise<ModeChange | undefined>;
  /** What `setMode` would do. */
  previewMode(upstream: string, mode: Mode): ModeChange;
  /** Rejects with a RingwayError if the config cannot be applied. */
  reload(cause: string): Promise<Reload>;
}
