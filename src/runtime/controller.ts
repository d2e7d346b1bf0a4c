import { createServer, type Server } from 'node:net';
import type { Operations } from '../admin/operations.js';
import type { AdminServer } from '../admin/server.js';
import type { Reload, Status, Upgrade } from '../api.js';
import { formatHostPort, type HostPort, isLoopback } from '../config/addresses.js';
import { isRecord } from '../config/document.js';
import { formatDuration } from '../config/scalars.js';
import type { Config } from '../config/schema.js';
import type { ConfigSource } from '../config/source.js';
import { ignore, messageOf, RingwayError } from '../errors.js';
import type { Claim, Hold } from '../holds/store.js';
import type { DataPlane } from '../listener/gateway.js';
import { refuseLoop } from '../pool/members.js';
import type { UpstreamState } from '../pool/snapshot.js';
import type { Surroundings } from '../proxy/context.js';
import { StateFolder } from '../state/folder.js';
import { stateFolderOf } from '../state/location.js';
import { descriptorLimit, descriptorsForTraffic } from '../system/descriptors.js';
import { notifyReady } from '../system/systemd.js';
import { within } from '../system/timer.js';
import type { Readings } from '../telemetry/instruments.js';
import { Journal } from '../telemetry/journal.js';
import { createLogger, type Logger, LogSink } from '../telemetry/log.js';
import { Metrics } from '../telemetry/metrics.js';
import { VERSION } from '../version.js';
import { Cautions } from './cautions.js';
import { Certificates } from './certificates.js';
import { usableCpus } from './cpus.js';
import type { Memories, PoolClaims } from './handover.js';
import type { PoolController } from './pool-controller.js';
import { Ports } from './ports.js';
import { readSite } from './readings.js';
import { Reloader } from './reloader.js';
import type { Service } from './service.js';
import { Site } from './site.js';
import { tellRestored } from './state-keeper.js';
import { Successor } from './successor.js';

/** How long an idle connection gets to send one more request: on a stop, and once replaced. */
const LAST_CALL_MS = { stopped: 100, replaced: 2000 };

/** The life of a proxy: it starts its parts in order, ties them together, and ends or replaces them. */
export class Controller implements Operations {
  url = '';
  adminUrl: string | undefined;
  redirectUrl: string | undefined;
  readonly journal: Journal;
  /** Resolves when a successor serves in its place. */
  readonly replaced: Promise<void>;
  readonly #sink = new LogSink();
  readonly #log: Logger;
  readonly #service: Service | undefined;
  readonly #ports: Ports;
  readonly #reloader: Reloader;
  readonly #workers: number;
  readonly #metrics: Metrics;
  readonly #site: Site;
  readonly #certificates: Certificates;
  readonly #cautions = new Cautions();
  #serving = false;
  /** Not while a process before this one has the state, nor once that has been given up. */
  #mayKeepState = false;
  #plane: DataPlane | undefined;
  #admin: AdminServer | undefined;
  #folder: StateFolder | undefined;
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
    this.#certificates = new Certificates(this.journal);
    this.#service = service;
    this.#ports = new Ports(service);
    this.#workers = config.workers === 'auto' ? usableCpus() : config.workers;
    this.#site = new Site(config, {
      journal: this.journal,
      behindWorkers: this.#workers > 1,
      publish: () => this.#publish(),
      tally: async () => this.#plane?.tally(),
      stateFolder: (config) => this.#stateFolder(config),
      holdMoved: (...move) => this.#plane?.holdMoved?.(...move),
    });
    this.#metrics = new Metrics(() => this.#read(), this.#log);
    this.#reloader = new Reloader(this.#site, source, this.journal);
  }

  get config(): Config {
    return this.#site.config;
  }

  get pools(): ReadonlyMap<string, PoolController> {
    return this.#site.pools;
  }

  get #upstreams(): UpstreamState[] {
    return [...this.pools.values()].flatMap(({ pool }) => pool.snapshot.upstreams);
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
        refuseLoop(this.config.listen, this.#upstreams);
        await predecessor.takeOver(
          (pool) => this.pools.get(pool)?.keeper.holds,
          (memories) => this.#inherit(memories),
        );
      } else await this.#openState(false);
      await this.#publish();
      await this.#listen();
      this.#serving = true;
      if (this.#service) await notifyReady().catch((error: unknown) => this.#cannotNotify(error));
    } catch (error) {
      await this.close();
      throw error;
    }
    const upstreams = this.#upstreams;
    const up = upstreams.filter(({ health }) => health === 'up').length;
    this.#log.info(
      {
        event: 'listening',
        url: this.url,
        admin: this.adminUrl,
        redirect: this.redirectUrl,
        pid: process.pid,
      },
      `listening on ${this.url} with ${up} of ${upstreams.length} upstreams up${this.adminUrl ? `; status at ${this.adminUrl}` : ''}`,
    );
    this.#checkDescriptors();
    this.#cautions.follow(this.config);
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

  reload(cause: string): Promise<Reload> {
    return this.#reloader.reload(cause);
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
    if (this.#serving) this.#log.info({ event: 'stopping' }, this.#farewell);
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
    this.#certificates.close();
    await this.#metrics.close();
    await this.#site.close();
    this.#successor?.leave();
    this.#admin?.server.closeAllConnections();
    this.#sink.flush();
  }

  /** Someone who waits for this process to end before starting the next is down meanwhile. */
  get #farewell(): string {
    const lead = `stopping once requests have finished, within ${formatDuration(this.config.timeouts.shutdown)}`;
    return this.#successor
      ? lead
      : `${lead}. It takes no new connections, and another process may start at once. "ringway upgrade" restarts with no gap`;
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
        holds: () => [...this.pools].map(([name, { keeper }]) => [name, keeper.holds?.local]),
        letGo: () =>
          this.#letGo().then(() => [...this.pools].map(([name, { memory }]) => [name, memory])),
        port: (name, address) => this.#ports.find(name, address),
      });
      return await this.#successor.ready;
    } catch (error) {
      this.#successor = undefined;
      if (this.#closed) throw error;
      this.#mayKeepState = true;
      for (const { keeper } of this.#site.all) keeper.deferTo(undefined);
      await Promise.all(this.#site.all.map(async ({ state }) => state?.take()));
      await this.#site.keepState();
      throw error;
    }
  }

  /** Gives up the state folder. Logins that finish later are passed on to whoever comes next. */
  async #letGo(): Promise<void> {
    const successor = this.#successor;
    this.#mayKeepState = false;
    const releases = this.#site.all.map(async ({ name: pool, keeper, state }) => {
      const toFolder = (claims: readonly Claim[]): Promise<(Hold | null)[]> =>
        state?.forward(claims) ?? Promise.resolve([]);
      if (state ?? successor)
        keeper.deferTo(
          (claims) =>
            successor?.claim({ pool, claims }).catch(() => toFolder(claims)) ?? toFolder(claims),
        );
      await state?.release();
    });
    await Promise.all(releases);
  }

  #inherit(memories: Memories): Promise<void> {
    const heirs = memories.flatMap(([name, memory]) => {
      const pool = this.pools.get(name);
      if (!pool) return [];
      tellRestored(
        pool.journal,
        'the running process',
        pool.holds?.size ?? 0,
        pool.restore(memory),
      );
      return pool;
    });
    return this.#openState(true, heirs).then(() => this.#site.keepState());
  }

  async #openState(inherited: boolean, pools = [...this.pools.values()]): Promise<void> {
    this.#mayKeepState = true;
    await this.#site.keepState(inherited, pools);
    if (inherited || this.config.stateDir === 'auto' || !pools[0]?.state?.isUsedByAnother) return;
    throw new RingwayError(
      `cannot use ${this.#folder!.path} as stateDir: another process is using it. Give each proxy its own`,
    );
  }

  #stateFolder(config: Config): StateFolder | undefined {
    if (!this.#mayKeepState) return undefined;
    const path = (this.#service ?? config.stateDir !== 'auto') ? stateFolderOf(config) : undefined;
    if (path !== undefined)
      this.#folder ??= new StateFolder(path, (question) => this.#answer(question));
    return this.#folder;
  }

  /** What comes through the state folder: from the process before this one, or `ringway upgrade`. */
  async #answer(question: unknown): Promise<unknown> {
    if (isRecord(question) && question.upgrade) return this.upgrade('ringway upgrade');
    const { pool: name, claims } = question as PoolClaims;
    const pool = this.#site.find(name);
    await pool?.state?.save();
    return (await pool?.keeper.holds?.claim(claims)) ?? [];
  }

  async #listen(): Promise<void> {
    const { listen, tls, admin } = this.config;
    if (admin) {
      const address = await this.#ports.open('admin', this.#admin!.server, admin.listen);
      if (admin.token === null && !isLoopback(address.host))
        throw new RingwayError(
          `the admin socket is at ${formatHostPort(address)}, which is beyond loopback and so needs admin.token`,
        );
      this.adminUrl = `http://${formatHostPort(address)}`;
    }
    const address = await this.#ports.open('traffic', this.#server(false), listen);
    this.url = this.#urlOf(tls ? 'https' : 'http', address);
    if (!tls?.redirectFrom) return;
    this.#site.port = address.port;
    await this.#publish();
    const plain = await this.#ports.open('redirect', this.#server(true), tls.redirectFrom);
    this.redirectUrl = this.#urlOf('http', plain);
  }

  #server(plain: boolean): Server {
    const options = { noDelay: true, pauseOnConnect: this.#workers > 1 };
    return createServer(options, (socket) => this.#plane!.take(socket, plain));
  }

  #urlOf(scheme: string, bound: HostPort): string {
    refuseLoop(bound, this.#upstreams);
    return `${scheme}://${formatHostPort(bound)}`;
  }

  /** Each is loaded only if it is used: a primary has no need of the request path. */
  async #createPlane(): Promise<DataPlane> {
    const site = this.#site;
    const surroundings: Surroundings = {
      log: this.#log,
      sink: this.#sink,
      workers: this.#workers,
      holds: (pool) => site.find(pool)?.keeper.holds,
      witness: {
        observed: (pool, upstream, seen) => site.find(pool)?.pool.observed(upstream, seen),
        moved: (pool, cause) => site.find(pool)?.keeper.countMove(cause),
        signs: (name, signs) => {
          const pool = site.find(name);
          pool?.adviser.hear(signs, pool.pool.snapshot);
        },
      },
    };
    if (this.#workers === 1) {
      const { Gateway } = await import('../listener/gateway.js');
      return new Gateway(site.snapshot, surroundings);
    }
    const { Workers } = await import('./workers.js');
    return new Workers(site.snapshot, surroundings, this.journal);
  }

  async #publish(): Promise<void> {
    this.#log.level = this.config.log.level;
    this.#certificates.follow(this.config);
    if (this.#serving) this.#cautions.follow(this.config);
    await this.#plane?.publish(this.#site.snapshot);
  }

  async #read(): Promise<Readings> {
    const { pools, own, stateProblem, ...site } = await readSite(
      this.#site,
      await this.#plane!.tally(),
    );
    const status: Status = {
      version: VERSION,
      pid: process.pid,
      url: this.url,
      workers: this.#plane!.pids,
      ...site.status,
      warnings: [
        ...site.status.warnings,
        ...this.#certificates.warnings,
        ...this.#cautions.warnings,
      ],
      certificates: this.#certificates.status,
      state: this.#folder ? { folder: this.#folder.path, problem: stateProblem } : null,
      ...this.#reloader.status,
      overruled: this.config.overruled,
      events: [...this.journal.recent],
    };
    return { status, pools, own, reloads: this.#reloader.counts, droppedLines: this.#sink.dropped };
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
