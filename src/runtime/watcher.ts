import { statSync } from 'node:fs';
import { ConfigError } from '../config/problems.js';
import type { Config } from '../config/schema.js';
import { nameOf } from '../config/upstreams.js';

const POLL_MS = 100;
const SETTLE_MS = 300;
/** For a save that may be only the first part of a file. */
const LONG_SETTLE_MS = 2000;

/**
 * Watches the config and the certificates that it names. It polls, since only a stat sees a save in
 * place, a rename and a swapped symlink alike, on every file system.
 */
export class Watcher {
  readonly #file: string;
  readonly #load: () => Config;
  readonly #onSaved: (load: () => Config) => void;
  #config: Config;
  #timer: NodeJS.Timeout | undefined;
  /** The files as they were when last read, and at the last poll. */
  #read: Stamp;
  #seen: Stamp;
  #changedAt = 0;
  #retryAt = Infinity;
  #pending: { load: () => Config; settle: number } | undefined;

  /** `onSaved` gets the config as it was when it had settled, or the error that it threw then. */
  constructor(
    file: string,
    config: Config,
    load: () => Config,
    onSaved: (load: () => Config) => void,
  ) {
    this.#file = file;
    this.#config = config;
    this.#load = load;
    this.#onSaved = onSaved;
    this.#read = this.#seen = this.#stamp();
    this.follow(config);
  }

  /** Takes up the config that now runs, which says whether to watch, and what. */
  follow(config: Config): void {
    const unread = this.#stamp().text !== this.#read.text;
    this.#config = config;
    if (!unread) this.markRead();
    this.stop();
    if (config.watch) this.#timer = setInterval(() => this.#poll(), POLL_MS).unref();
  }

  /** The files are being read for another reason, so what they hold now is no news. */
  markRead(): void {
    this.#read = this.#seen = this.#stamp();
    this.#pending = undefined;
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #poll(): void {
    const stamp = this.#stamp();
    if (stamp.text !== this.#seen.text) {
      this.#seen = stamp;
      this.#changedAt = performance.now();
      this.#pending = undefined;
    }
    const quiet = performance.now() - this.#changedAt;
    if (stamp.text === this.#read.text) return this.#lookForCertificates();
    if (quiet < SETTLE_MS) return;
    // It is handed over a poll later, so that a write during the read is noticed.
    if (!this.#pending) this.#pending = this.#inspect(stamp);
    else if (quiet >= this.#pending.settle) {
      const { load } = this.#pending;
      this.#read = stamp;
      this.#pending = undefined;
      this.#onSaved(load);
    }
  }

  /** The file may name a certificate that has yet to arrive, as a Secret after its ConfigMap. */
  #lookForCertificates(): void {
    if (performance.now() < this.#retryAt) return;
    this.#inspect(this.#read);
    if (this.#retryAt === Infinity) this.#read = { ...this.#read, text: 'unread' };
  }

  /** The start of a config is often a valid config, with fewer upstreams or settings. */
  #inspect(stamp: Stamp): { load: () => Config; settle: number } {
    this.#retryAt = Infinity;
    try {
      const config = this.#load();
      const names = new Set(config.upstreams.map(nameOf));
      const shrinks =
        stamp.size < this.#read.size ||
        !this.#config.upstreams.every((entry) => names.has(nameOf(entry)));
      return { load: () => config, settle: shrinks ? LONG_SETTLE_MS : SETTLE_MS };
    } catch (error) {
      if (
        error instanceof ConfigError &&
        error.problems.every(({ setting }) => setting.includes('tls.'))
      ) {
        this.#retryAt = performance.now() + LONG_SETTLE_MS;
      }
      const load = (): never => {
        throw error;
      };
      return { load, settle: LONG_SETTLE_MS };
    }
  }

  #stamp(): Stamp {
    const { tls, upstreams } = this.#config;
    const pems = [
      tls?.cert,
      tls?.key,
      ...upstreams.flatMap(({ tls }) => (tls ? [tls.ca, tls.cert, tls.key] : [])),
    ];
    const own = stampOf(this.#file);
    const others = [...new Set(pems.flatMap((pem) => pem?.path ?? []))].map(
      (path) => stampOf(path).text,
    );
    return { size: own.size, text: [own.text, ...others].join() };
  }
}

interface Stamp {
  readonly text: string;
  readonly size: number;
}

function stampOf(path: string): Stamp {
  try {
    const stats = statSync(path);
    const { ino, size, mtimeMs, ctimeMs } = stats;
    // A pipe, as in `-c <(...)`, cannot be read again.
    return stats.isFile()
      ? { text: `${ino} ${size} ${mtimeMs} ${ctimeMs}`, size }
      : { text: 'other', size: 0 };
  } catch {
    return { text: 'missing', size: 0 };
  }
}
