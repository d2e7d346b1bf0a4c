import { isDeepStrictEqual } from 'node:util';
import { formatUrl } from '../config/addresses.js';
import type { Config } from '../config/schema.js';
import type { Mode } from '../config/upstreams.js';
import { sameEndpoint } from '../upstream/dialer.js';
import { breathe } from '../system/timer.js';
import { MAX_MEMBERS } from '../placement/algorithms.js';
import { type Departed, Graces } from './graces.js';
import type { UpstreamSpec } from './members.js';
import { Monitor } from './monitor.js';
import {
  graceOf,
  type Observation,
  type Peers,
  placementFor,
  type Snapshot,
  type UpstreamState,
} from './snapshot.js';
import { withWarming } from './warming.js';

/** A change to one upstream's health or mode. */
export interface Change {
  readonly upstream: string;
  readonly to: 'up' | 'down' | Mode;
  readonly cause: string;
}

/** A mode that was set through the API, and the file's word that it overrides. */
export interface Override {
  readonly name: string;
  readonly mode: Mode;
  readonly over: Mode;
}

/** What a pool has to be told of the one that an earlier process had. */
export interface PoolMemory {
  readonly names: readonly Departed[];
  readonly modes: readonly Override[];
}

type Replacement = [before: Snapshot | undefined, after: Snapshot];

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
  readonly #absent = new Map<string, Override>();
  readonly #graces = new Graces();
  #peers: Peers | undefined;
  #lapse: NodeJS.Timeout | undefined;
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

  get memory(): PoolMemory {
    const modes = [...this.#entries.values()]
      .map(overrideOf)
      .filter(({ mode, over }) => mode !== over);
    return { names: this.#graces.names, modes: [...this.#absent.values(), ...modes] };
  }

  /** Returns the modes that now apply. */
  restore({ names, modes }: PoolMemory): Override[] {
    this.#graces.remember(names, performance.now());
    const { standing } = this.#rebuild(this.snapshot);
    const applied = modes.flatMap((override) => {
      const entry = this.#entries.get(standing?.departed.get(override.name) ?? override.name);
      const discovers = this.snapshot.config.upstreams.some(({ url }) => !url);
      if (!entry && discovers) this.#absent.set(override.name, override);
      if (entry?.spec.mode !== override.over) return [];
      entry.mode = override.mode;
      return overrideOf(entry);
    });
    this.#changed(undefined);
    return applied;
  }

  /**
   * Probes the newcomers, and gives the function that then replaces the members, keeping all that
   * is known of those that stay. It does so at once, so no request meets a pool that is half
   * replaced. It must be called before the next `prepare`.
   */
  async prepare(config: Config, specs: readonly UpstreamSpec[]): Promise<() => Replacement> {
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
    return () => this.#replace({ config, placement }, specs, monitors);
  }

  #replace(
    { config, placement }: Pick<Snapshot, 'config' | 'placement'>,
    specs: readonly UpstreamSpec[],
    monitors: readonly Monitor[],
  ): Replacement {
    const previous = this.#entries;
    const newProbes = !isDeepStrictEqual(config.health, this.#snapshot?.config.health);
    const names = new Set(specs.map(({ name }) => name));
    const leavers = [...previous.values()].filter(({ spec }) => !names.has(spec.name));
    const renamed = new Map(leavers.map((entry) => [formatUrl(entry.spec.address), entry]));
    this.#entries = new Map();
    specs.forEach((spec, index) => {
      const known = previous.get(spec.name);
      const monitor = monitors[index]!;
      const stays = known?.monitor === monitor;
      if (stays && (newProbes || !sameEndpoint(known.spec, spec))) {
        monitor.reconfigure(spec, config.health);
      }
      // A mode set through the API lasts until the file changes its own word on the matter.
      const same = known ?? renamed.get(formatUrl(spec.address));
      const last = same ? overrideOf(same) : this.#absent.get(spec.name);
      const mode = last?.over === spec.mode ? last.mode : spec.mode;
      if (last?.over !== spec.mode) this.#asked.set(spec.name, mode);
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
        this.#absent.set(name, overrideOf({ spec, mode }));
      if (this.#entries.get(name)?.monitor === monitor) continue;
      monitor.stop();
      this.#monitors.delete(monitor);
    }

    return [this.#snapshot, this.#rebuild({ config, placement })];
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

  /** Undefined if it is not a member. */
  modeInFile(name: string): Mode | undefined {
    return this.#entries.get(name)?.spec.mode;
  }

  /** Takes what the other replicas think, and the addresses of the names that they use. */
  followFleet(peers: Peers | undefined, names: ReadonlyMap<string, string>): void {
    this.#peers = peers;
    this.#graces.elsewhere = names;
    this.#changed(undefined);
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
    clearTimeout(this.#lapse);
    for (const monitor of this.#monitors) monitor.stop();
    this.#monitors.clear();
  }

  #mayEject(): boolean {
    const entries = [...this.#entries.values()];
    const ejected = entries.filter(({ monitor }) => monitor.health.ejected);
    return (ejected.length + 1) / entries.length <= this.snapshot.config.health.passive.maxEjected;
  }

  #changed(change: Change | undefined): void {
    this.#rebuild(this.snapshot);
    this.#onChange(change);
  }

  #rebuild({ config, placement }: Pick<Snapshot, 'config' | 'placement'>): Snapshot {
    const upstreams = this.#states(config);
    const now = performance.now();
    // Without holds to go by, an old name may be in clients' cookies for a day.
    const times = {
      grace: graceOf(config),
      idle: config.hold?.idle ?? (graceOf(config) && 43_200_000),
    };
    const standing = { ...this.#graces.follow(upstreams, times, now), peers: this.#peers };
    clearTimeout(this.#lapse);
    const wait = this.#graces.nextLapse - now;
    if (wait < Infinity) this.#lapse = setTimeout(() => this.#changed(undefined), wait + 1).unref();
    return (this.#snapshot = { config, placement, upstreams, standing });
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

function overrideOf({ spec, mode }: Pick<Entry, 'spec' | 'mode'>): Override {
  return { name: spec.name, mode, over: spec.mode };
}

function healthOf(monitor: Monitor): 'up' | 'down' {
  return monitor.health.up ? 'up' : 'down';
}
