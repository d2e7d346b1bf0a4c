import { createServer } from 'node:net';
import type { Operations } from '../admin/operations.js';
import type { AdminServer } from '../admin/server.js';
import { totalsOf } from '../admin/status.js';
import type { Reload, Status, Upgrade, Warning } from '../api.js';
import { formatHostPort, isLoopback } from '../config/addresses.js';
import { isRecord } from '../config/document.js';
import type { Config } from '../config/schema.js';
import type { ConfigSource } from '../config/source.js';
import { cautionsFor } from '../config/warnings.js';
import { ignore, messageOf, RingwayError } from '../errors.js';
import type { Claim, Hold } from '../holds/store.js';
import { refuseLoop } from '../pool/members.js';
import type { PoolMemory } from '../pool/pool.js';
import type { Snapshot } from '../pool/snapshot.js';
import type { DataPlane } from '../listener/gateway.js';
import type { Observer } from '../proxy/upstream.js';
import { stateFolderOf } from '../state/location.js';
import { descriptorLimit, descriptorsForTraffic } from '../system/descriptors.js';
import { notifyReady } from '../system/systemd.js';
import { within } from '../system/timer.js';
import { emptyCounts, NO_UPSTREAM } from '../telemetry/counts.js';
import type { Readings } from '../telemetry/instruments.js';
import { Journal } from '../telemetry/journal.js';
import { createLogger, type Logger, LogSink } from '../telemetry/log.js';
import { Metrics } from '../telemetry/metrics.js';
import { VERSION } from '../version.js';
import { usableCpus } from './cpus.js';
import type { Signs } from '../routing/signs.js';
import { KeyAdviser } from './key-adviser.js';
import { PoolController } from './pool-controller.js';
import { Ports } from './ports.js';
import { Reloader } from './reloader.js';
import type { Service } from './service.js';
import { StateKeeper, stateLost, tellRestored } from './state-keeper.js';
import { Successor } from './successor.js';

/** How long an idle connection gets to send one more request: on a stop, and once replaced. */
const LAST_CALL_MS = { stopped: 100, replaced: 2000 };

/** The life of a proxy: it starts its parts in order, ties them together, and ends or replaces them. */
export class Controller implements Operations {
  url = '';
  adminUrl: string | undefined;
  readonly journal: Journal;
  readonly pool: PoolController;
  /** Resolves when a successor serves in its place. */
  readonly replaced: Promise<void>;
  readonly #sink = new LogSink();
  readonly #log: Logger;
  readonly #service: Service | undefined;
  readonly #ports: Ports;
  readonly #reloader: Reloader;
  readonly #workers: number;
  readonly #metrics: Metrics;
  readonly #adviser: KeyAdviser;
  #serving = false;
  #plane: DataPlane | undefined;
  #admin: AdminServer | undefined;
  #state: StateKeeper | undefined;
  #successor: Successor | undefined;
  #lastCall = LAST_CALL_MS.stopped;
  #onReplaced = ignore;
  #closed: Promise<void> | undefined;

  /** Throws a ConfigError if the source's config is not valid. */
  constructor(source: ConfigSource, service?: Service) {
    const config = source.load();
    this.#log = createLogger(config.log.level, this.#sink);
    this.journal = new Journal(this.#log);
    this.replaced = new Promise((resolve) => (this.#onReplaced = resolve));
    this.#adviser = new KeyAdviser(this.journal);
    this.#service = service;
    this.#ports = new Ports(service);
    this.#workers = config.workers === 'auto' ? usableCpus() : config.workers;
    this.pool = new PoolController({
      journal: this.journal,
      behindWorkers: this.#workers > 1,
      publish: (snapshot) => this.#publish(snapshot),
      tally: async () => this.#plane?.tally(),
    });
    this.#metrics = new Metrics(() => this.#read(), this.#log);
    this.#reloader = new Reloader(config, source, this.journal, (...change) =>
      this.pool.apply(...change),
    );
  }

  get config(): Config {
    return this.#reloader.config;
  }

  get ready(): boolean {
    return this.#serving && this.#plane!.pids.length > 0;
  }

  async start(): Promise<void> {
    const predecessor = this.#service?.predecessor;
    try {
      await this.#reloader.start();
      this.#plane = await this.#createPlane();
      await this.#plane.start();
      await this.#metrics.start(this.config);
      if (this.config.admin)
        this.#admin = new (await import('../admin/server.js')).AdminServer(this);
      // All that is slow or likely to fail has come first, while any process before this one serves.
      if (predecessor) {
        refuseLoop(this.config.listen, this.pool.pool.snapshot.upstreams);
        await predecessor.takeOver(
          () => this.pool.keeper.holds,
          (memory) => this.#inherit(memory),
        );
      } else await this.#openState();
      await this.#plane.publish(this.pool.pool.snapshot);
      await this.#listen();
      this.#serving = true;
      if (this.#service) await notifyReady().catch((error: unknown) => this.#cannotNotify(error));
    } catch (error) {
      await this.close();
      throw error;
    }
    const { upstreams } = this.pool.pool.snapshot;
    const up = upstreams.filter(({ health }) => health === 'up').length;
    this.#log.info(
      { event: 'listening', url: this.url, admin: this.adminUrl, pid: process.pid },
      `listening on ${this.url} with ${up} of ${upstreams.length} upstreams up${this.adminUrl ? `; status at ${this.adminUrl}` : ''}`,
    );
    this.#checkDescriptors();
    for (const { setting, message } of cautionsFor(this.config))
      this.#log.warn({ event: 'caution', setting }, '%s', `${setting}: ${message}`);
    predecessor?.serving();
  }

  get handingOver(): boolean {
    return this.#successor !== undefined;
  }

  async status(): Promise<Status> {
    return (await this.#read()).status;
  }

  metrics(): Promise<string> {
    return this.#metrics.text();
  }

  async reload(cause: string): Promise<Reload> {
    return { ...(await this.#reloader.reload(cause)), sessions: this.pool.affected };
  }

  async upgrade(cause: string): Promise<Upgrade> {
    try {
      const upgrade = await this.#handOver();
      const message = `process ${upgrade.pid} has taken over, with version ${upgrade.version}`;
      this.journal.record({ type: 'upgrade', cause, message }, upgrade);
      this.#lastCall = LAST_CALL_MS.replaced;
      this.#onReplaced();
      return upgrade;
    } catch (error) {
      const message = `the upgrade failed, and the running process goes on: ${messageOf(error)}`;
      this.journal.record({ type: 'upgrade-failed', cause, message });
      throw new RingwayError(message);
    }
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#shutDown());
  }

  async #shutDown(): Promise<void> {
    if (this.#serving)
      this.#log.info({ event: 'stopping' }, 'stopping once requests have finished');
    this.#serving = false;
    if (this.#lastCall === LAST_CALL_MS.stopped) this.#successor?.kill();
    // These two at once, so that another process can start while this one's requests finish.
    const portsClosed = within(this.#lastCall, this.#ports.close());
    await Promise.all([
      this.#letGo(),
      portsClosed,
      this.#plane?.close(this.#lastCall),
      this.#reloader.close(),
      // Its last logins come through this process, and systemd would kill it once this one ends.
      this.#service?.predecessor?.finished(this.config.timeouts.shutdown),
    ]);
    await this.#metrics.close();
    await this.pool.close();
    this.#successor?.leave();
    this.#admin?.server.closeAllConnections();
    this.#sink.flush();
  }

  async #handOver(): Promise<Upgrade> {
    const obstacle = this.#service
      ? this.#service.whyNoUpgrade
      : 'only `ringway start` can be replaced';
    if (obstacle !== undefined) throw new RingwayError(obstacle);
    if (this.#successor) throw new RingwayError('another upgrade is under way');
    if (!this.#serving) throw new RingwayError('it is starting or stopping');
    try {
      this.#successor = new Successor({
        holds: this.pool.keeper.holds?.local,
        letGo: () => this.#letGo().then(() => this.pool.memory),
        port: (name, address) => this.#ports.find(name, address),
      });
      return await this.#successor.ready;
    } catch (error) {
      this.#successor = undefined;
      if (this.#closed) throw error;
      this.pool.keeper.deferTo(undefined);
      await this.#state?.take();
      throw error;
    }
  }

  /** Gives up the state folder. Logins that finish later are passed on to whoever comes next. */
  async #letGo(): Promise<void> {
    const [state, successor] = [this.#state, this.#successor];
    const toFolder = (claims: readonly Claim[]): Promise<(Hold | null)[]> =>
      state?.forward(claims) ?? Promise.resolve([]);
    if (state ?? successor)
      this.pool.keeper.deferTo(
        (claims) => successor?.claim(claims).catch(() => toFolder(claims)) ?? toFolder(claims),
      );
    await state?.release();
  }

  #inherit(memory: PoolMemory): Promise<void> {
    const modes = this.pool.restore(memory);
    tellRestored(this.journal, 'the running process', this.pool.holds?.size ?? 0, modes);
    return this.#openState(true);
  }

  async #openState(inherited = false): Promise<void> {
    const { config } = this.pool;
    const folder =
      (this.#service ?? config.stateDir !== 'auto') ? stateFolderOf(config) : undefined;
    if (folder === undefined) return;
    this.#state = new StateKeeper(folder, this.pool, this.journal, (question) =>
      this.#answer(question),
    );
    await this.#state.open(inherited);
  }

  /** What comes through the state folder: from the process before this one, or `ringway upgrade`. */
  async #answer(question: unknown): Promise<unknown> {
    if (isRecord(question) && question.upgrade) return this.upgrade('ringway upgrade');
    const claims = (question as { claims: Claim[] }).claims;
    await this.#state?.save();
    return (await this.pool.keeper.holds?.claim(claims)) ?? [];
  }

  async #listen(): Promise<void> {
    const { listen, tls, admin } = this.config;
    const { upstreams } = this.pool.pool.snapshot;
    if (admin) {
      const address = await this.#ports.open('admin', this.#admin!.server, admin.listen);
      if (admin.token === null && !isLoopback(address.host))
        throw new RingwayError(
          `the admin socket is at ${formatHostPort(address)}, which is beyond loopback and so needs admin.token`,
        );
      this.adminUrl = `http://${formatHostPort(address)}`;
    }
    const options = { noDelay: true, pauseOnConnect: this.#workers > 1 };
    const server = createServer(options, (socket) => this.#plane!.take(socket));
    const address = await this.#ports.open('traffic', server, listen);
    refuseLoop(address, upstreams);
    this.url = `${tls ? 'https' : 'http'}://${formatHostPort(address)}`;
  }

  /** Each is loaded only if it is used: a primary has no need of the request path. */
  async #createPlane(): Promise<DataPlane> {
    const workers = this.#workers;
    const { pool, keeper } = this.pool;
    const observer: Observer = (name, seen) => pool.observed(name, seen);
    const onSigns = (signs: Signs): void => this.#adviser.hear(signs, pool.snapshot);
    if (workers === 1) {
      const { Gateway } = await import('../listener/gateway.js');
      return new Gateway(pool.snapshot, {
        log: this.#log,
        sink: this.#sink,
        observer,
        workers,
        onSigns,
        holds: () => keeper.holds,
        onMoved: (cause) => keeper.countMove(cause),
      });
    }
    const { Workers } = await import('./workers.js');
    return new Workers(
      pool.snapshot,
      { sink: this.#sink, observer, workers, keeper, onSigns },
      this.journal,
    );
  }

  #publish(snapshot: Snapshot): Promise<unknown> {
    this.#log.level = snapshot.config.log.level;
    this.#adviser.follow(snapshot.config);
    // A reload that turns holds on turns the state on too.
    const saved = this.#state?.save() ?? (this.#serving && !this.#successor && this.#openState());
    return Promise.all([this.#plane?.publish(snapshot), saved]);
  }

  async #read(): Promise<Readings> {
    const tally = await this.#plane!.tally();
    const state = this.#state?.status ?? null;
    const lost: Warning[] =
      state?.problem === undefined
        ? []
        : [{ type: 'state-lost', message: stateLost(state.folder, state.problem) }];
    const pool = await this.pool.status(tally, state?.problem);
    const status = {
      version: VERSION,
      pid: process.pid,
      url: this.url,
      workers: this.#plane!.pids,
      ...pool,
      unrouted: totalsOf(tally.get(NO_UPSTREAM) ?? emptyCounts()),
      state,
      warnings: [...lost, ...pool.warnings, ...this.#adviser.warnings],
      ...this.#reloader.status,
      events: [...this.journal.recent],
    };
    const names = [NO_UPSTREAM, ...this.pool.names];
    return {
      status,
      tally: new Map(names.map((name) => [name, tally.get(name) ?? emptyCounts()])),
      joined: this.pool.pool.joined(),
      moved: this.journal.moved,
      reloads: this.#reloader.counts,
      droppedLines: this.#sink.dropped,
    };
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

  #cannotNotify(error: unknown): void {
    const cause = messageOf(error).trim();
    const message = `systemd could not be told that the proxy is ready (${cause})`;
    // systemd would take the end of the process before this one for the end of the service.
    if (this.#service?.predecessor) throw new RingwayError(message);
    this.#log.warn({ event: 'notify-failed', cause }, message);
  }
}
