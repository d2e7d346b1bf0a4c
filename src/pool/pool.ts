import { isDeepStrictEqual } from 'node:util';
import { formatUrl } from '../config/addresses.js';
import type { Config } from '../config/schema.js';
import type { Mode } from '../config/upstreams.js';
import { sameEndpoint } from '../upstream/dialer.js';
import { breathe } from '../system/timer.js';
import { MAX_MEMBERS } from '../placement/algorithms.js';
import type { UpstreamSpec } from './members.js';
import { Monitor } from './monitor.js';
import { type Observation, placementFor, type Snapshot, type UpstreamState } from './snapshot.js';
import { withWarming } from './warming.js';

/** A change to one upstream's health or mode. */
export interface Change {
  readonly upstream: string;
  readonly to: 'up' | 'down' | Mode;
  readonly cause: string;
}

interface Entry {
  readonly spec: UpstreamSpec;
  readonly monitor: Monitor;
  /** By `Date.now()`. */
  readonly joined: number;
  mode: Mode;
}

/** First probes start in groups, so that a large pool does not open all its sockets at once. */
const PROBES_PER_MS = 5;

/** The members, with their health and modes, and the snapshot that follows from them. */
export class Pool {
  readonly #onChange: (change: Change | undefined) => void;
  readonly #monitors = new Set<Monitor>();
  #entries = new Map<string, Entry>();
  /** The modes of discovered members that have gone for now, such as a pod that restarts. */
  readonly #absent = new Map<string, Pick<Entry, 'spec' | 'mode'>>();
  /** The mode that each was last asked to take, which an enabling may have yet to give it. */
  readonly #asked = new Map<string, Mode>();
  #snapshot: Snapshot | undefined;

  /** `onChange` is called after the snapshot has been replaced, with the change if it is news. */
  constructor(onChange: (change: Change | undefined) => void) {
    this.#onChange = onChange;
  }

  get snapshot(): Snapshot {
    if (!this.#snapshot) throw new Error('the pool has no members yet');
    return this.#snapshot;
  }

  /**
   * Replaces the members, keeping all that is known of those that stay. Newcomers are probed first
   * and then everything changes at once, so no request meets a pool that is half replaced.
   * Calls must not overlap.
   */
  async update(
    config: Config,
    specs: readonly UpstreamSpec[],
  ): Promise<[before: Snapshot | undefined, after: Snapshot]> {
    const placement = placementFor(specs, config, this.#snapshot);
    if (this.#snapshot) await breathe();

    const firstProbes: Promise<void>[] = [];
    const monitors = specs.map((spec) => {
      const known = this.#entries.get(spec.name);
      if (known && formatUrl(known.spec.address) === formatUrl(spec.address)) {
        const enabled =
          spec.mode === 'active' && known.spec.mode !== 'active' && known.mode !== 'active';
        if (enabled) firstProbes.push(known.monitor.recheck());
        return known.monitor;
      }
      const monitor = new Monitor(spec, config.health, () => this.#mayEject());
      this.#monitors.add(monitor);
      firstProbes.push(monitor.start(firstProbes.length / PROBES_PER_MS));
      return monitor;
    });
    await Promise.all(firstProbes);

    const previous = this.#entries;
    const newProbes = !isDeepStrictEqual(config.health, this.#snapshot?.config.health);
    this.#entries = new Map();
    specs.forEach((spec, index) => {
      const known = previous.get(spec.name);
      const monitor = monitors[index]!;
      const stays = known?.monitor === monitor;
      if (stays && (newProbes || !sameEndpoint(known.spec, spec))) {
        monitor.reconfigure(spec, config.health);
      }
      // A mode set through the API lasts until the file changes its own word on the matter.
      const last = known ?? this.#absent.get(spec.name);
      const mode = last?.spec.mode === spec.mode ? last.mode : spec.mode;
      if (last?.spec.mode !== spec.mode) this.#asked.set(spec.name, mode);
      this.#absent.delete(spec.name);
      this.#entries.set(spec.name, { spec, monitor, mode, joined: known?.joined ?? Date.now() });
      monitor.onChange = (verdict) =>
        this.#changed(
          verdict
            ? { upstream: spec.name, to: healthOf(monitor), cause: monitor.health.why }
            : undefined,
        );
    });
    for (const [name, { monitor, spec, mode }] of previous) {
      if (!this.#entries.has(name)) this.#asked.delete(name);
      const dropsOutOfDns = !this.#entries.has(name) && spec.address.hostname !== undefined;
      if (dropsOutOfDns && mode !== spec.mode && this.#absent.size < MAX_MEMBERS)
        this.#absent.set(name, { spec, mode });
      if (this.#entries.get(name)?.monitor === monitor) continue;
      monitor.stop();
      this.#monitors.delete(monitor);
    }

    const before = this.#snapshot;
    this.#snapshot = {
      config,
      placement,
      upstreams: this.#states(config),
    };
    return [before, this.#snapshot];
  }

  /**
   * Comes before `setMode`. An upstream is most often enabled just after a restart, so it is probed
   * first, as a newcomer is. False means that it has been given another mode meanwhile, or removed.
   */
  async prepareMode(name: string, mode: Mode): Promise<boolean> {
    const entry = this.#entries.get(name);
    if (!entry) return false;
    this.#asked.set(name, mode);
    if (mode === 'active' && entry.mode !== 'active') await entry.monitor.recheck();
    return this.#asked.get(name) === mode;
  }

  setMode(name: string, mode: Mode, cause: string): void {
    const entry = this.#entries.get(name);
    if (!entry || entry.mode === mode) return;
    entry.mode = mode;
    this.#changed({ upstream: name, to: mode, cause });
  }

  observed(name: string, seen: Observation): void {
    this.#entries.get(name)?.monitor.observed(seen);
  }

  /** What led to an upstream's present health. */
  why(name: string): string {
    return this.#entries.get(name)?.monitor.health.why ?? '';
  }

  ejections(name: string): number {
    return this.#entries.get(name)?.monitor.ejections ?? 0;
  }

  joined(): Map<string, number> {
    return new Map([...this.#entries].map(([name, { joined }]) => [name, joined]));
  }

  close(): void {
    for (const monitor of this.#monitors) monitor.stop();
    this.#monitors.clear();
  }

  #mayEject(): boolean {
    const entries = [...this.#entries.values()];
    const ejected = entries.filter(({ monitor }) => monitor.health.ejected);
    return (ejected.length + 1) / entries.length <= this.snapshot.config.health.passive.maxEjected;
  }

  #changed(change: Change | undefined): void {
    this.#snapshot = { ...this.snapshot, upstreams: this.#states(this.snapshot.config) };
    this.#onChange(change);
  }

  #states({ slowStart }: Config): UpstreamState[] {
    const states = [...this.#entries.values()].map(({ spec, monitor, mode }) => ({
      ...spec,
      mode,
      health: healthOf(monitor),
      fault: monitor.health.fault,
    }));
    return withWarming(states, this.#snapshot?.upstreams ?? [], slowStart, Date.now());
  }
}

function healthOf(monitor: Monitor): 'up' | 'down' {
  return monitor.health.up ? 'up' : 'down';
}
