import type { Config } from '../config/schema.js';
import { ignore } from '../errors.js';
import { RedisConnection } from './redis-connection.js';
import {
  CLAIM_SCRIPT,
  COUNTS_SCRIPT,
  FIND_SCRIPT,
  HOLD_KEYS,
  REPAIR_SCRIPT,
  type Vitals,
} from './redis-script.js';
import type { Claim, Digest, Hold, HoldStore, MoveListener, Policy, SharedStore } from './store.js';

/** On a Cluster, a hold is in the shard that its digest's first byte gives, modulo this. For good. */
export const CLUSTER_SHARDS = 64;
const CHECK_MS = 500;
const RECONNECT_MS = 200;
/** A Redis that hovers at its limit would otherwise be sent every hold at each check. */
const STAYS_FULL_MS = 2000;
const MAX_SWEEPS = 20;
const MAX_HINTS = 1000;

/** The keys that one script works on. */
interface Shard {
  readonly keys: readonly string[];
  /** What Redis last wrote down of this replica's calls. */
  mark: number;
  size: number;
  /** When it last refused a write, while it counts as full. */
  fullAt?: number;
  /** Its counts are wrong after a loss, and have yet to be repaired. */
  unsound?: boolean;
  repair?: Promise<unknown>;
}

/** Holds that replicas share through Redis or Valkey. It notices when Redis has lost any. */
export class RedisStore implements HoldStore, SharedStore {
  readonly connection: RedisConnection;
  readonly overflow = { evicted: 0, unheld: 0 };
  /** Redis's own, if it is one that can drop holds. */
  evictionPolicy: string | undefined;
  /** Hears that data has been lost, and again for as long as the counts are being repaired. */
  onWiped = ignore;
  readonly #shards: readonly Shard[];
  readonly #onProblem: (problem: string | undefined) => void;
  #onMoved: MoveListener = ignore;
  #onIssued: MoveListener = ignore;
  #onRecovered = ignore;
  #policy: Policy;
  #timer: NodeJS.Timeout | undefined;
  #checking: Promise<void> | undefined;
  /** The last move that a replica of this release has told of. It tells it again for older ones. */
  #lastMove = '';
  #hints = 0;
  #lost = false;
  #closed = false;

  /** `onProblem` hears when it is lost, and with undefined when it is back. */
  constructor(
    settings: NonNullable<Config['hold']>,
    onProblem: (problem: string | undefined) => void,
  ) {
    const connection = (this.connection = new RedisConnection(settings));
    this.#policy = settings;
    this.#onProblem = onProblem;
    this.#shards = Array.from(
      { length: connection.isCluster ? CLUSTER_SHARDS : 1 },
      (_, index) => ({
        keys: connection.names(HOLD_KEYS, index),
        mark: 0,
        size: 0,
      }),
    );
    connection.on('message', (kind, rest) => this.#hear(kind, rest));
    connection.on('hint', (message) => void this.#verify(message).catch(ignore));
    connection.on('resumed', () => this.#onRecovered());
    connection.on('lost', (cause) => {
      if (!this.#lost) onProblem(cause);
      this.#lost = true;
    });
  }

  get problem(): string | undefined {
    return this.connection.problem;
  }

  /** Whether Redis is at its `maxmemory`, and so takes no new holds. */
  get full(): boolean {
    return this.#shards.some(({ fullAt }) => fullAt !== undefined);
  }

  get size(): number {
    return this.#shards.reduce((sum, { size }) => sum + size, 0);
  }

  /** Resolves after its first attempt to connect, and goes on checking until it is closed. */
  start(): Promise<void> {
    return (this.#checking ??= (this.problem === undefined ? this.#check() : this.#connect())
      .catch(ignore)
      .then(() => {
        this.#checking = undefined;
        clearTimeout(this.#timer);
        const delay = this.problem === undefined ? CHECK_MS : RECONNECT_MS;
        if (!this.#closed) this.#timer = setTimeout(() => void this.start(), delay).unref();
      }));
  }

  configure(policy: Policy): void {
    this.#policy = policy;
  }

  async claim(claims: readonly Claim[]): Promise<(Hold | null)[]> {
    const batches = new Map<Shard, Claim[]>();
    for (const claim of claims) {
      const shard = this.#shardOf(claim.digest);
      if (!batches.get(shard)?.push(claim)) batches.set(shard, [claim]);
    }
    const holds = new Map<Claim, Hold>();
    await Promise.all(
      [...batches].map(async ([shard, batch]) => {
        const { answers } = await this.#run(shard, batch);
        batch.forEach((claim, index) => {
          const [upstream, age] = [String(answers[2 * index]), Number(answers[2 * index + 1])];
          if (upstream !== '') holds.set(claim, { upstream, age });
          else if (!claim.age && shard.fullAt === undefined) this.overflow.unheld++;
        });
      }),
    );
    return claims.map((claim) => holds.get(claim) ?? null);
  }

  async find(digest: Digest): Promise<string | undefined> {
    const [upstream] = await this.connection.run<string[]>(
      FIND_SCRIPT,
      this.#shardOf(digest).keys,
      [hex(digest)],
    );
    return upstream || undefined;
  }

  async counts(): Promise<Map<string, number>> {
    const total = new Map<string, number>();
    await Promise.all(
      this.#shards.map(async (shard) => {
        for (let sweeps = 0; sweeps < MAX_SWEEPS; sweeps++)
          if ((await this.#run(shard, [])).ended === 0) break;
        const counts = await this.connection.run<string[]>(COUNTS_SCRIPT, shard.keys, []);
        await this.#run(shard, []); // Counts from just after a loss must not come before word of it.
        for (let i = 0; i < counts.length; i += 2)
          total.set(counts[i]!, (total.get(counts[i]!) ?? 0) + Number(counts[i + 1]));
      }),
    );
    return total;
  }

  onMoved(listener: MoveListener): void {
    this.#onMoved = listener;
  }

  onIssued(listener: MoveListener): void {
    this.#onIssued = listener;
  }

  onRecovered(listener: () => void): void {
    this.#onRecovered = listener;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.connection.close();
  }

  #shardOf(digest: Digest): Shard {
    return this.#shards[digest.charCodeAt(0) % this.#shards.length]!;
  }

  async #connect(): Promise<void> {
    await this.connection.connect((patience) =>
      Promise.all([this.#check(patience), this.#readPolicy(patience)]),
    );
    if (this.problem !== undefined) return;
    if (this.#lost) this.#onProblem(undefined);
    this.#lost = false;
    this.#onRecovered();
  }

  async #check(patience?: number): Promise<void> {
    await Promise.all(this.#shards.map((shard) => this.#run(shard, [], patience)));
    if (this.evictionPolicy !== undefined) await this.#readPolicy(patience);
  }

  /** An ACL may forbid the question, which is no fault. */
  async #readPolicy(patience?: number): Promise<void> {
    const key = this.#shards[0]!.keys[0]!;
    const info = await this.connection.ask(
      (link) => link.send(key, ['INFO', 'memory']).catch(() => ''),
      patience,
    );
    const policy = /^maxmemory_policy:([\w-]+)/m.exec(String(info))?.[1];
    this.evictionPolicy = policy === 'noeviction' ? undefined : policy;
  }

  async #run(
    shard: Shard,
    claims: readonly Claim[],
    patience?: number,
  ): Promise<{ ended: number; answers: unknown[] }> {
    const { idle, max, maxKeys } = this.#policy;
    const { channel, tag, id, isCluster } = this.connection;
    const capacity = Math.ceil(maxKeys / this.#shards.length);
    const values = [
      whole(idle),
      whole(max ?? 0),
      whole(capacity),
      channel,
      tag,
      isCluster ? '0' : '1',
      id,
      whole(shard.mark),
    ];
    for (const { digest, upstream, replaces, age, quiet, issued, firm, contests } of claims) {
      const replaced = replaces === true ? '*' : replaces === undefined ? '' : `=${replaces}`;
      const traits = `${issued ? 'i' : ''}${(firm ?? issued) ? 'f' : ''}${contests ? 'c' : ''}`;
      values.push(hex(digest), upstream, replaced, whole(age), whole(quiet), traits);
    }
    const [vitals, answers] = await this.connection.run<[Vitals, unknown[]]>(
      CLAIM_SCRIPT,
      shard.keys,
      values,
      patience,
    );
    const [ended, mark, wiped, full, counting, evicted, size] = vitals;
    const now = performance.now();
    if (full) shard.fullAt = now;
    const hasRoomAgain = now - (shard.fullAt ?? now) > STAYS_FULL_MS;
    if (hasRoomAgain) shard.fullAt = undefined;
    Object.assign(shard, { mark, size });
    shard.unsound = counting === 1 && (wiped === 1 || shard.unsound);
    this.overflow.evicted += evicted;
    if (wiped || shard.unsound) this.onWiped();
    if (wiped || hasRoomAgain) this.#onRecovered();
    if (counting)
      shard.repair ??= this.#repair(shard)
        .catch(ignore)
        .finally(() => (shard.repair = undefined));
    return { ended, answers };
  }

  async #repair({ keys }: Shard): Promise<void> {
    for (let more = 1; more;)
      more = await this.connection.run<number>(REPAIR_SCRIPT, keys, [whole(this.#policy.idle)]);
  }

  #hear(kind: string, rest: string): void {
    if (kind === 'check' && !this.#closed) void this.start();
    else if (kind === 'issued') this.#onIssued(...parseNews(rest));
    else if (kind === 'moved') this.#onMoved(...parseNews((this.#lastMove = rest)));
    else if (kind === 'guessed') {
      this.#lastMove = rest.slice(rest.indexOf(' ') + 1);
      this.#onMoved(...parseNews(this.#lastMove), parseInt(rest));
    }
  }

  /** A move that only an older release tells of may be one in another database. */
  async #verify(message: string): Promise<void> {
    if (message === this.#lastMove || this.#hints >= MAX_HINTS) return;
    const [digest, upstream] = parseNews(message);
    if (digest.length !== 16) return;
    this.#hints++;
    const found = await this.find(digest).finally(() => this.#hints--);
    if (found === upstream) this.#onMoved(digest, upstream);
  }
}

function parseNews(text: string): [Digest, string] {
  return [Buffer.from(text.slice(0, 32), 'hex').toString('latin1'), text.slice(33)];
}

function hex(digest: Digest): string {
  return Buffer.from(digest, 'latin1').toString('hex');
}

function whole(milliseconds = 0): string {
  return Math.round(milliseconds).toString();
}
