import type { Logger } from './log.js';

const WINDOW_MS = 10_000;
/** An outage of a large pool is as many kinds as it has upstreams. Any more than this are one. */
const MAX_KINDS = 20;
const OTHERS = { fields: { event: 'more-warnings' }, message: 'warnings of other kinds' };

export interface Notice {
  readonly fields: {
    readonly event: string;
    readonly pool?: string;
    readonly upstream?: string;
    readonly error?: string;
    readonly cause?: string;
  };
  readonly message: string;
}

export type Notifier = Pick<Notices, 'warn'>;

export function aboutPool(pool: string | undefined, notice: Notice): Notice {
  if (pool === undefined) return notice;
  return { fields: { ...notice.fields, pool }, message: `pool ${pool}: ${notice.message}` };
}

/** Warnings that any request can cause. The first of a kind is logged, and repeats are summed up. */
export class Notices {
  readonly #log: Logger;
  /** The latest of each kind that has come in this window or the last, and how many are untold. */
  readonly #kinds = new Map<string, { notice: Notice; repeats: number }>();
  #timer: NodeJS.Timeout | undefined;

  constructor(log: Logger) {
    this.#log = log;
  }

  warn(notice: Notice): void {
    const { event, pool = '', upstream = '', error = '' } = notice.fields;
    const kind = `${event} ${error} ${pool} ${upstream}`;
    if (this.#kinds.has(kind)) return this.#repeat(kind, notice);
    if (this.#kinds.size >= MAX_KINDS) return this.#repeat('', OTHERS);
    this.#kinds.set(kind, { notice, repeats: 0 });
    this.#log.warn(notice.fields, '%s', notice.message);
    this.#timer ??= setInterval(() => this.flush(), WINDOW_MS).unref();
  }

  /** Tells of the repeats so far, and forgets the kinds that had none. */
  flush(): void {
    for (const [kind, entry] of this.#kinds) {
      const { notice, repeats } = entry;
      if (repeats === 0) this.#kinds.delete(kind);
      else
        this.#log.warn({ ...notice.fields, repeats }, '%s', `${repeats} more: ${notice.message}`);
      entry.repeats = 0;
    }
    if (this.#kinds.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  close(): void {
    this.flush();
    clearInterval(this.#timer);
  }

  #repeat(kind: string, notice: Notice): void {
    this.#kinds.set(kind, { notice, repeats: (this.#kinds.get(kind)?.repeats ?? 0) + 1 });
  }
}
