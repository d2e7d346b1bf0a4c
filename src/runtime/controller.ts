import { locate } from '../admin/location.js';
import type { Operations } from '../admin/operations.js';
import { pictureOf } from '../admin/picture.js';
import type { AdminServer } from '../admin/server.js';
import { describeUpstreams, totalsOf } from '../admin/status.js';
import type { Location, ModeChange, Picture, Reload, Status } from '../api.js';
import { formatHostPort } from '../config/addresses.js';
import type { ConfigSource } from '../config/source.js';
import type { Config } from '../config/schema.js';
import type { Mode } from '../config/upstreams.js';
import { digestOf } from '../holds/store.js';
import type { Key } from '../placement/key.js';
import { Census, Surveyor } from '../pool/census.js';
import { fingerprintOf, refuseLoop } from '../pool/members.js';
import { type Change, Pool } from '../pool/pool.js';
import type { Snapshot } from '../pool/snapshot.js';
import type { DataPlane } from '../proxy/gateway.js';
import type { Observer } from '../proxy/upstream.js';
import { descriptorLimit, descriptorsForTraffic } from '../system/descriptors.js';
import { emptyCounts, NO_UPSTREAM } from '../telemetry/counts.js';
import type { Readings } from '../telemetry/instruments.js';
import { Journal } from '../telemetry/journal.js';
import { createLogger, type Logger, LogSink } from '../telemetry/log.js';
import { Metrics } from '../telemetry/metrics.js';
import { usableCpus } from './cpus.js';
import { HoldKeeper } from './hold-keeper.js';
import { type Apply, Reloader } from './reloader.js';

/** Owns the config, health and modes, and publishes a snapshot to the data plane on each change. */
export class Controller implements Operations {
  url = '';
  adminUrl: string | undefined;
  readonly journal: Journal;
  readonly #sink = new LogSink();
  readonly #log: Logger;
  readonly #pool = new Pool((change) => this.#changed(change));
  readonly #reloader: Reloader;
  readonly #workers: number;
  readonly #keeper: HoldKeeper;
  readonly #metrics: Metrics;
  #serving = false;
  #plane: DataPlane | undefined;
  #admin: AdminServer | undefined;
  readonly #surveyor = new Surveyor();
  #published: Promise<void> | undefined;
  #closed: Promise<void> | undefined;

  /** Throws a ConfigError if the source's config is not valid. */
  constructor(source: ConfigSource) {
    const config = source.load();
    this.#log = createLogger(config.log.level, this.#sink);
    this.journal = new Journal(this.#log);
    this.#workers = config.workers === 'auto' ? usableCpus() : config.workers;
    this.#keeper = new HoldKeeper(this.journal, this.#workers > 1);
    this.#metrics = new Metrics(() => this.#read(), this.#log);
    this.#reloader = new Reloader(config, source, this.journal, this.#apply);
  }

  get config(): Config {
    return this.#reloader.config;
  }

  get ready(): boolean {
    return this.#serving && this.#plane!.pids.length > 0;
  }

  async start(): Promise<void> {
    try {
      await this.#reloader.start();
      const { listen, tls, admin } = this.config;
      this.#plane = await this.#createPlane();
      const address = await this.#plane.listen(listen);
      refuseLoop(address, this.#pool.snapshot.upstreams);
      this.url = `${tls ? 'https' : 'http'}://${formatHostPort(address)}`;
      await this.#metrics.start(this.config);
      if (admin) {
        this.#admin = new (await import('../admin/server.js')).AdminServer(this);
        this.adminUrl = await this.#admin.listen(admin.listen);
      }
    } catch (error) {
      await this.close();
      throw error;
    }
    this.#serving = true;
    const { upstreams } = this.#pool.snapshot;
    const up = upstreams.filter(({ health }) => health === 'up').length;
    this.#log.info(
      { event: 'listening', url: this.url, admin: this.adminUrl },
      `listening on ${this.url} with ${up} of ${upstreams.length} upstreams up${this.adminUrl ? `; status at ${this.adminUrl}` : ''}`,
    );
    this.#checkDescriptors();
  }

  /** A client's connection takes one descriptor, and its request another. */
  #checkDescriptors(): void {
    const covered = Math.floor(descriptorsForTraffic() / 2) * this.#workers;
    const { connections } = this.config.limits;
    if (covered >= connections) return;
    const needed = 2 * Math.ceil(connections / this.#workers) + 100;
    this.#log.warn(
      { event: 'few-descriptors', limit: descriptorLimit(), needed },
      `the limit of ${descriptorLimit()} open files covers ${covered} busy connections, and limits.connections is ${connections}. Raise it to ${needed} (ulimit -n, or LimitNOFILE under systemd), or lower the setting`,
    );
  }

  get names(): string[] {
    return this.#pool.snapshot.upstreams.map(({ name }) => name);
  }

  async status(): Promise<Status> {
    return (await this.#read()).status;
  }

  metrics(): Promise<string> {
    return this.#metrics.text();
  }

  picture(): Picture {
    return pictureOf(this.#pool.snapshot, this.#surveyor.census);
  }

  async #read(): Promise<Readings> {
    const [tally, { holds, counts }] = await Promise.all([
      this.#plane!.tally(),
      this.#keeper.status(),
    ]);
    const { config, upstreams } = this.#pool.snapshot;
    const status = {
      fingerprint: fingerprintOf(upstreams, config),
      url: this.url,
      algorithm: config.hash.algorithm,
      workers: this.#plane!.pids,
      upstreams: describeUpstreams(this.#pool, this.#surveyor.census, tally, counts),
      unserved: this.#surveyor.census.unserved(),
      unrouted: totalsOf(tally.get(NO_UPSTREAM) ?? emptyCounts()),
      holds,
      ...this.#reloader.status,
      events: [...this.journal.recent],
    };
    const names = [NO_UPSTREAM, ...this.names];
    return {
      status,
      tally: new Map(names.map((name) => [name, tally.get(name) ?? emptyCounts()])),
      joined: this.#pool.joined(),
      moved: this.journal.moved,
      reloads: this.#reloader.counts,
      droppedLines: this.#sink.dropped,
    };
  }

  async locate(key: Key): Promise<Location> {
    const held = await this.#keeper.holds?.find(digestOf(key));
    return locate(this.#pool.snapshot, key, held);
  }

  previewMode(name: string, mode: Mode): ModeChange {
    const { snapshot } = this.#pool;
    const upstreams = snapshot.upstreams.map((state) =>
      state.name === name ? { ...state, mode } : state,
    );
    const { census } = this.#surveyor;
    const next = new Census({ ...snapshot, upstreams }, census);
    return { name, mode, moved: next.movedSince(census), unserved: next.unserved() };
  }

  async setMode(name: string, mode: Mode): Promise<ModeChange | undefined> {
    if (!(await this.#pool.prepareMode(name, mode))) return undefined;
    const before = this.#surveyor.census;
    this.#pool.setMode(name, mode, 'set through the admin API');
    const { census } = this.#surveyor;
    await this.#published;
    return { name, mode, moved: census.movedSince(before), unserved: census.unserved() };
  }

  reload(cause: string): Promise<Reload> {
    return this.#reloader.reload(cause);
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#shutDown());
  }

  async #shutDown(): Promise<void> {
    if (this.#serving)
      this.#log.info({ event: 'stopping' }, 'stopping once requests have finished');
    this.#serving = false;
    await Promise.all([this.#plane?.close(), this.#reloader.close()]);
    this.#pool.close();
    await this.#metrics.close();
    await this.#keeper.close();
    // Last, so that /readyz can be seen to fail.
    this.#admin?.close();
    this.#sink.flush();
  }

  /** Each is loaded only if it is used: a primary has no need of the request path. */
  async #createPlane(): Promise<DataPlane> {
    const [workers, keeper] = [this.#workers, this.#keeper];
    const observer: Observer = (name, seen) => this.#pool.observed(name, seen);
    if (workers === 1) {
      const { Gateway } = await import('../proxy/gateway.js');
      return new Gateway(this.#pool.snapshot, {
        log: this.#log,
        observer,
        workers,
        holds: () => keeper.holds,
      });
    }
    const { Workers } = await import('./workers.js');
    return new Workers(
      this.#pool.snapshot,
      { sink: this.#sink, observer, workers, keeper },
      this.journal,
    );
  }

  readonly #apply: Apply = async (config, members) => {
    await this.#keeper.follow(config);
    const [before, after] = await this.#pool.update(config, members);
    this.#log.level = config.log.level;
    this.#publish(after);
    const known = new Map(before?.upstreams.map(({ name, health }) => [name, health]));
    for (const { name, health } of after.upstreams) {
      if (health !== (known.get(name) ?? 'up'))
        this.#record({ upstream: name, to: health, cause: this.#pool.why(name) });
    }
    await this.#published;
    return [before, after];
  };

  #changed(change: Change | undefined): void {
    if (!change) return this.#publish(this.#pool.snapshot);
    const before = this.#surveyor.census;
    this.#publish(this.#pool.snapshot);
    this.#record(change, this.#surveyor.census.movedSince(before));
  }

  #publish(snapshot: Snapshot): void {
    this.#published = this.#plane?.publish(snapshot);
    this.#surveyor.follow(snapshot);
  }

  #record({ upstream, to, cause }: Change, moved?: number): void {
    this.journal.record({
      type: to,
      upstream,
      cause,
      moved,
      message: `${upstream} is ${to} (${cause})`,
    });
  }
}
