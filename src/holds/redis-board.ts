import type { RedisConnection } from './redis-connection.js';
import { FLEET_KEYS, FLEET_SCRIPT } from './redis-script.js';

/** How long a replica counts as live after its last heartbeat. */
export const LIVE_MS = 4000;
const FACTS_A_BEAT = 500;

/** Times are by Redis's clock. */
interface Fact {
  readonly value: string;
  readonly since: number;
  readonly until: number;
}

type Beat = [
  now: number,
  stamp: string,
  replicas: [id: string, said: string][],
  facts: [subject: string, since: number, until: number, value: string][],
];

/**
 * Where replicas tell each other of themselves, and of facts that hold for them all. Each keeps every
 * fact, and the latest word on a subject wins, so any of them can put back what Redis has lost.
 */
export class RedisBoard {
  /** What each other replica last said, and how long it has been missing, as after a wipe. */
  readonly others = new Map<string, { said: string; missed: number }>();
  readonly #connection: RedisConnection;
  readonly #facts = new Map<string, Fact>();
  readonly #unsent = new Set<string>();
  #stamp: string | undefined;
  #lastSaid = '';
  #lastBeat = 0;
  /** From this machine's clock to Redis's. */
  #skew = 0;

  /** `onNews` hears that another replica has changed something. */
  constructor(connection: RedisConnection, onNews: () => void) {
    this.#connection = connection;
    connection.on('message', (kind) => kind === 'news' && onNews());
  }

  get id(): string {
    return this.#connection.id;
  }

  get reachable(): boolean {
    return this.#connection.problem === undefined;
  }

  get hasUnsent(): boolean {
    return this.#unsent.size > 0;
  }

  /** The values of the facts whose subjects start with this word, by the rest of their subjects. */
  factsOf(kind: string): Map<string, string> {
    const facts = [...this.#facts].filter(([subject]) => subject.startsWith(`${kind} `));
    return new Map(facts.map(([subject, { value }]) => [subject.slice(kind.length + 1), value]));
  }

  /** This has become so just now. */
  declare(subject: string, value: string, lasts: number): void {
    const since = Math.max(this.#now(), (this.#facts.get(subject)?.since ?? 0) + 1);
    this.#put(subject, { value, since, until: this.#now() + lasts });
  }

  /** Keeps a fact from expiring. If there is none it offers this value, which any other overrules. */
  uphold(subject: string, value: string, lasts: number): void {
    const fact = this.#facts.get(subject) ?? { value, since: 0, until: 0 };
    if (fact.until - this.#now() < lasts / 2)
      this.#put(subject, { ...fact, until: this.#now() + lasts });
  }

  /** Says what this replica has to, and learns what the others have. */
  async beat(said: string): Promise<void> {
    const { id, channel, tag } = this.#connection;
    const sending = [...this.#unsent]
      .slice(0, FACTS_A_BEAT)
      .map((subject) => [subject, this.#facts.get(subject)!] as const);
    const news = said !== this.#lastSaid || sending.length > 0;
    const [now, stamp, replicas, facts] = await this.#connection.run<Beat>(
      FLEET_SCRIPT,
      this.#connection.names(FLEET_KEYS, 0),
      [
        ...[id, said, `${LIVE_MS}`, this.#stamp ?? 'none', channel, news ? `${tag}news` : ''],
        ...sending.flatMap(([subject, { since, until, value }]) => [
          subject,
          `${since}`,
          `${until}`,
          value,
        ]),
      ],
    );
    this.#lastSaid = said;
    this.#skew = now - Date.now();
    for (const [subject, fact] of sending)
      if (this.#facts.get(subject) === fact) this.#unsent.delete(subject);
    if (stamp !== this.#stamp) this.#merge(facts);
    this.#stamp = stamp;

    // An outage counts for little, since after one the others need time to come back too.
    const elapsed = Math.min(performance.now() - this.#lastBeat, LIVE_MS / 8);
    this.#lastBeat = performance.now();
    for (const [other, last] of this.others)
      if ((last.missed += elapsed) > LIVE_MS * 0.75) this.others.delete(other);
    for (const [other, said] of replicas)
      if (other !== id) this.others.set(other, { said, missed: 0 });
  }

  #merge(facts: Beat[3]): void {
    const theirs = new Map(
      facts.map(([subject, since, until, value]) => [subject, { since, until, value }]),
    );
    for (const [subject, own] of this.#facts) {
      const other = theirs.get(subject);
      if (own.until <= this.#now()) this.#facts.delete(subject);
      else if (!other || (own.since - other.since || own.until - other.until) > 0) {
        this.#unsent.add(subject);
        theirs.delete(subject);
        continue;
      }
      this.#unsent.delete(subject);
    }
    for (const [subject, fact] of theirs) this.#facts.set(subject, fact);
  }

  #put(subject: string, fact: Fact): void {
    this.#facts.set(subject, fact);
    this.#unsent.add(subject);
  }

  #now(): number {
    return Math.round(Date.now() + this.#skew);
  }
}
