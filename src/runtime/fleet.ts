import { hostname } from 'node:os';
import { isDeepStrictEqual } from 'node:util';
import type { ReplicaStatus, UpstreamStatus, Warning } from '../api.js';
import { formatUrl } from '../config/addresses.js';
import { isRecord } from '../config/document.js';
import { type Mode, MODES } from '../config/upstreams.js';
import { ignore } from '../errors.js';
import { RedisBoard } from '../holds/redis-board.js';
import type { RedisConnection } from '../holds/redis-connection.js';
import { fingerprintOf } from '../pool/members.js';
import type { Pool } from '../pool/pool.js';
import { type Peers, peersOf, type Snapshot } from '../pool/snapshot.js';
import type { Tally } from '../telemetry/counts.js';
import type { Recorder } from '../telemetry/journal.js';
import { VERSION } from '../version.js';

const BEAT_MS = 500;
/** News can come in bursts, and is answered no more often than this. */
const SOONEST_MS = 10;
const MODE_LASTS_MS = 7 * 86_400_000;
/** A reload or a new mode reaches each replica at its own time. */
const DISAGREEMENT_MS = 3000;

/** What a replica says of itself. Other releases read it, so it may only be added to. */
interface Said extends Omit<ReplicaStatus, 'id' | 'self'> {
  /** The upstreams that it finds down or has lost, and those whose mode overrides its file's. */
  readonly out: readonly string[];
  readonly overrides: readonly string[];
  /** For each upstream that is not active there: its requests, and its tunnels. */
  readonly busy: readonly (readonly [name: string, requests: number, tunnels: number])[];
}

/** Keeps a pool in step with the other replicas on its Redis: their modes, names and views of health. */
export class Fleet {
  readonly #board: RedisBoard;
  readonly #pool: Pool;
  readonly #journal: Recorder;
  readonly #tally: () => Promise<Tally | undefined>;
  #others = new Map<string, Said>();
  #told: { peers?: Peers; names?: Map<string, string> } = {};
  #own: { snapshot?: Snapshot; fingerprint: string; urls: Map<string, string> } = {
    fingerprint: '',
    urls: new Map(),
  };
  /** Upstreams whose mode is being changed at another replica's word. */
  readonly #adopting = new Map<string, Mode>();
  #disagreement: { since: number; told: boolean } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #beating: Promise<void> = Promise.resolve();
  #next: Promise<void> | undefined;
  #hurrying = false;
  #closed = false;

  constructor(
    connection: RedisConnection,
    pool: Pool,
    journal: Recorder,
    tally: () => Promise<Tally | undefined>,
  ) {
    this.#board = new RedisBoard(connection, () => this.hurry());
    this.#pool = pool;
    this.#journal = journal;
    this.#tally = tally;
  }

  get replicas(): ReplicaStatus[] {
    const describe = (
      id: string,
      { host, pid, version, fingerprint }: Omit<ReplicaStatus, 'id' | 'self'>,
    ): ReplicaStatus => ({ id, self: id === this.#board.id, host, pid, version, fingerprint });
    return [
      describe(this.#board.id, this.#identity()),
      ...[...(this.#board.reachable ? this.#others : [])].map(([id, said]) => describe(id, said)),
    ];
  }

  get warnings(): Warning[] {
    const differing = this.replicas.filter(
      ({ fingerprint }) => fingerprint !== this.#own.fingerprint,
    );
    if (differing.length === 0) return [];
    const names = differing.slice(0, 5).map(({ host, pid }) => `${host} (process ${pid})`);
    const message = `the fingerprint of ${names.join(', ')} differs from this replica's, so they place new keys differently. Give all replicas the same upstreams, key and hash`;
    return [{ type: 'replicas-differ', message }];
  }

  /** What the other replicas still have open at an upstream that is not active here. */
  elsewhere(name: string): UpstreamStatus['elsewhere'] {
    const total = { inFlight: 0, tunnels: 0, unaware: 0 };
    for (const { busy } of this.#others.values()) {
      const [, requests, tunnels] = busy.find(([upstream]) => upstream === name) ?? [];
      if (requests === undefined) total.unaware++;
      total.inFlight += requests ?? 0;
      total.tunnels += tunnels ?? 0;
    }
    return total;
  }

  /** Follows a mode that has just been set here. Resolves once Redis has it, if it can. */
  declareMode(name: string, mode: Mode): Promise<void> {
    this.#board.declare(
      `mode ${name}`,
      `${mode} ${this.#pool.modeInFile(name) ?? mode}`,
      MODE_LASTS_MS,
    );
    return this.beat();
  }

  /** Something has changed that the others should hear of soon. */
  hurry(): void {
    if (this.#hurrying || this.#closed) return;
    this.#hurrying = true;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => void this.beat(), SOONEST_MS).unref();
  }

  /** One at a time, and those that wait share the next. */
  beat(): Promise<void> {
    return (this.#next ??= this.#beating =
      this.#beating.then(async () => {
        this.#next = undefined;
        this.#hurrying = false;
        clearTimeout(this.#timer);
        if (this.#closed) return;
        this.#timer = setTimeout(() => void this.beat(), BEAT_MS).unref();
        await this.#exchange().catch(ignore);
        this.#tellPool();
      }));
  }

  /** Says that this replica has left, so that nobody waits for it. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#beating;
    if (this.#board.reachable) await this.#board.beat('null').catch(ignore);
  }

  async #exchange(): Promise<void> {
    if (!this.#board.reachable) return;
    const { upstreams, standing } = this.#pool.snapshot;
    const resting = this.#resting();
    const tally = resting.length > 0 ? await this.#tally() : undefined;
    const said: Said = {
      ...this.#identity(),
      out: [
        ...upstreams.filter(({ health }) => health === 'down').map(({ name }) => name),
        ...[...(standing?.departed ?? [])].flatMap(([name, now]) => (name === now ? name : [])),
      ],
      overrides: this.#pool.memory.modes.map(({ name }) => name),
      busy: resting.map((name) => {
        const { inFlight = 0, queued = 0, tunnels = 0 } = tally?.get(name) ?? {};
        return [name, inFlight + queued, tunnels];
      }),
    };
    await this.#board.beat(JSON.stringify(said));
    this.#others = new Map(
      [...this.#board.others].flatMap(([id, { said }]) => readSaid(said).map((one) => [id, one])),
    );
    this.#followModes();
    this.#shareNames();
    this.#watchFingerprints();
    if (this.#board.hasUnsent) this.hurry();
  }

  /** With those that it does not have under any name, lest another replica's drain wait for it. */
  #resting(): string[] {
    const { upstreams, standing } = this.#pool.snapshot;
    const foreign = [...this.#board.factsOf('mode')].filter(
      ([name, fact]) =>
        !fact.startsWith('active') &&
        this.#pool.modeInFile(standing?.departed.get(name) ?? name) === undefined,
    );
    return [
      ...upstreams.filter(({ mode }) => mode !== 'active').map(({ name }) => name),
      ...foreign.map(([name]) => name),
    ];
  }

  #identity(): Omit<ReplicaStatus, 'id' | 'self'> {
    const { snapshot } = this.#pool;
    if (snapshot !== this.#own.snapshot)
      this.#own = {
        ...this.#own,
        snapshot,
        fingerprint: fingerprintOf(snapshot.upstreams, snapshot.config),
      };
    return {
      host: hostname(),
      pid: process.pid,
      version: VERSION,
      fingerprint: this.#own.fingerprint,
    };
  }

  /** A mode applies wherever the file still says what it did when the mode was set. */
  #followModes(): void {
    const { upstreams, config } = this.#pool.snapshot;
    const facts = this.#board.factsOf('mode');
    const modes = new Map(facts.size > 0 ? upstreams.map(({ name, mode }) => [name, mode]) : []);
    for (const { name, mode, over } of this.#pool.memory.modes)
      this.#board.uphold(`mode ${name}`, `${mode} ${over}`, MODE_LASTS_MS);

    for (const [name, fact] of facts) {
      const [mode, over] = fact.split(' ').map((word) => MODES.find((known) => known === word));
      const inFile = this.#pool.modeInFile(name);
      if (!mode || !over) continue;
      if (inFile !== undefined)
        this.#adopt(name, inFile === over ? mode : inFile, modes.get(name)!);
      const mayReturn = inFile === undefined && config.upstreams.some(({ url }) => !url);
      const applies =
        inFile === over ||
        [...this.#others.values()].some(({ overrides }) => overrides.includes(name));
      if (mode !== over && !applies && !mayReturn)
        this.#board.declare(`mode ${name}`, `${over} ${over}`, MODE_LASTS_MS);
    }
  }

  #adopt(name: string, wanted: Mode, present: Mode): void {
    if (wanted === (this.#adopting.get(name) ?? present)) return;
    this.#adopting.set(name, wanted);
    void this.#pool.prepareMode(name, wanted).then((stillWanted) => {
      if (this.#adopting.get(name) === wanted) this.#adopting.delete(name);
      if (stillWanted && !this.#closed)
        this.#pool.setMode(name, wanted, 'set through another replica');
    });
  }

  /** With its address, a name that only other replicas use can be told for an upstream's alias. */
  #shareNames(): void {
    const { upstreams, config } = this.#pool.snapshot;
    const lasts = 2 * (config.hold?.idle ?? 0) + 600_000;
    const urls = new Map(upstreams.map(({ name, address }) => [name, formatUrl(address)]));
    const shared = this.#board.factsOf('name');
    for (const [name, url] of urls) {
      // Only once, since replicas may reach one upstream at different addresses.
      if (url !== this.#own.urls.get(name) && url !== shared.get(name))
        this.#board.declare(`name ${name}`, url, lasts);
      else this.#board.uphold(`name ${name}`, url, lasts);
    }
    this.#own.urls = urls;
  }

  #watchFingerprints(): void {
    const [warning] = this.warnings;
    this.#disagreement =
      warning && (this.#disagreement ?? { since: performance.now(), told: false });
    if (
      !warning ||
      this.#disagreement!.told ||
      performance.now() - this.#disagreement!.since < DISAGREEMENT_MS
    )
      return;
    this.#disagreement!.told = true;
    this.#journal.record({ ...warning, cause: 'their configs or DNS answers differ' });
  }

  #tellPool(): void {
    if (this.#closed) return;
    const peers = peersOf(
      this.#board.reachable ? [...this.#others.values()] : undefined,
      this.#own.fingerprint,
    );
    const names = new Map(
      [...this.#board.factsOf('name')].filter(
        ([name]) => this.#pool.modeInFile(name) === undefined,
      ),
    );
    if (isDeepStrictEqual({ peers, names }, this.#told)) return;
    this.#told = { peers, names };
    this.#pool.followFleet(peers, names);
  }
}

/** Nothing for a replica that has left, or whose words cannot be read. */
function readSaid(text: string): Said[] {
  try {
    const said: unknown = JSON.parse(text);
    const lists = isRecord(said) ? [said.out, said.overrides, said.busy] : [null];
    return lists.every(Array.isArray) ? [said as Said] : [];
  } catch {
    return [];
  }
}
