import type { PoolEvent } from '../api.js';
import { MODES } from '../config/upstreams.js';
import type { Logger } from './log.js';
import { percent } from './percent.js';

const KEPT = 100;

const LEVELS: Partial<Record<PoolEvent['type'], 'warn' | 'error'>> = {
  down: 'warn',
  'lookup-failed': 'warn',
  'lookup-flapping': 'warn',
  'store-lost': 'warn',
  'store-wiped': 'warn',
  'store-full': 'warn',
  'store-evicts': 'warn',
  'replicas-differ': 'warn',
  'certificate-expiring': 'warn',
  'key-missing': 'warn',
  'key-unheld': 'warn',
  'key-hot': 'warn',
  'holds-full': 'warn',
  'state-lost': 'warn',
  'state-set-aside': 'warn',
  'sessions-at-risk': 'warn',
  'restart-needed': 'warn',
  'upgrade-failed': 'error',
  'worker-exit': 'error',
  'reload-failed': 'error',
};

export type Entry = Omit<PoolEvent, 'id' | 'time'>;

/** Every change to the proxy goes here: into the log, a short history, and to live listeners. */
export class Journal {
  readonly listeners = new Set<(event: PoolEvent) => void>();
  readonly #log: Logger;
  readonly #recent: PoolEvent[] = [];
  #count = 0;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Oldest first. */
  get recent(): readonly PoolEvent[] {
    return this.#recent;
  }

  /** `details` go to the log alone. */
  record(entry: Entry, details?: object): void {
    const { type, message, ...fields } = entry;
    const suffix = entry.moved === undefined ? '' : `; ${percent(entry.moved)} of keys moved`;
    this.#log[LEVELS[type] ?? 'info']({ event: type, ...fields, ...details }, message + suffix);

    const event = { id: ++this.#count, time: new Date().toISOString(), ...entry };
    if (this.#recent.push(event) > KEPT) this.#recent.shift();
    for (const listener of this.listeners) listener(event);
  }
}

export type Recorder = Pick<Journal, 'record'>;

/** One pool's way into the journal. */
export class PoolJournal implements Recorder {
  /** The sum of the shares moved, by the kind of change. */
  readonly moved = new Map(
    ['up', 'down', ...MODES, 'reload', 'discovery'].map((type) => [type, 0]),
  );
  readonly #journal: Journal;
  readonly #label: () => string | undefined;

  /** `label` gives the pool's name, unless there is no other to tell it from. */
  constructor(journal: Journal, label: () => string | undefined) {
    this.#journal = journal;
    this.#label = label;
  }

  record(entry: Entry, details?: object): void {
    const { type, moved, message } = entry;
    const pool = this.#label();
    if (moved) this.moved.set(type, (this.moved.get(type) ?? 0) + moved);
    this.#journal.record(
      pool === undefined ? entry : { ...entry, pool, message: `pool ${pool}: ${message}` },
      details,
    );
  }
}
