import { statSync } from 'node:fs';
import { ConfigError } from '../config/problems.js';
import type { Config } from '../config/schema.js';
import { keyPairsOf } from '../config/tls.js';
import { nameOf, type UpstreamEntry } from '../config/upstreams.js';

const POLL_MS = 100;
const SETTLE_MS = 300;
/** For a save that may be only the first part of a file. */
const LONG_SETTLE_MS = 2000;

/** Tells one state of the files from another. `size` is the config's own. */
interface Stamp {
  readonly text: string;
  readonly size: number;
}

/** A save that has been read, and how long it must stay unchanged to be believed. */
interface Save {
  readonly config: Promise<Config>;
  readonly settle: number;
}

/**
 * Watches the config and the certificates that it names. It polls, since only a stat sees a save in
 * place, a rename and a swapped symlink alike, on every file system.
 */
export class Watcher {
  readonly #file: string;
  readonly #load: () => Promise<Config>;
  readonly #onSaved: (config: Promise<Config>) => void;
  #config: Config;
  #timer: NodeJS.Timeout | undefined;
  #polling = false;
  /** The files as they were when last handed over, and at the last poll. */
  #read: Stamp;
  #seen: Stamp;
  #changedAt = 0;
  #pending: Save | undefined;
  #retryAt = Infinity;

  /** `onSaved` gets the config as it was when it had settled, or its errors. */
  constructor(
    file: string,
    config: Config,
    load: () => Promise<Config>,
    onSaved: (config: Promise<Config>) => void,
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
    if (!config.watch) return;
    this.#timer = setInterval(() => {
      if (this.#polling) return;
      this.#polling = true;
      void this.#poll().finally(() => (this.#polling = false));
    }, POLL_MS).unref();
  }

  /** The files are being read for another reason, so what they hold now is no news. */
  markRead(): void {
    this.#read = this.#seen = this.#stamp();
    this.#pending = undefined;
    this.#retryAt = Infinity;
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  async #poll(): Promise<void> {
    const stamp = this.#stamp();
    if (stamp.text !== this.#seen.text) {
      this.#seen = stamp;
      this.#changedAt = performance.now();
      this.#pending = undefined;
    }
    const seen = this.#seen;
    const quiet = performance.now() - this.#changedAt;
    if (seen.text === this.#read.text) return this.#lookForCertificates();
    if (quiet < SETTLE_MS) return;

    if (!this.#pending) {
      // It is handed over a poll later, so that a write during the read is noticed.
      const save = await this.#inspect(seen);
      if (seen === this.#seen) this.#pending = save;
    } else if (quiet >= this.#pending.settle) {
      this.#onSaved(this.#pending.config);
      this.#read = seen;
      this.#pending = undefined;
    }
  }

  /** The file may name a certificate that has yet to arrive, as a Secret after its ConfigMap. */
  async #lookForCertificates(): Promise<void> {
    if (performance.now() < this.#retryAt) return;
    await this.#inspect(this.#read);
    if (this.#retryAt === Infinity) this.#read = { ...this.#read, text: 'unread' };
  }

  /** The start of a config is often a valid config, with fewer upstreams or settings. */
  async #inspect({ size }: Stamp): Promise<Save> {
    const config = this.#load();
    this.#retryAt = Infinity;
    try {
      const names = new Set(upstreamsOf(await config).map(nameOf));
      const shrinks =
        size < this.#read.size ||
        !upstreamsOf(this.#config).every((entry) => names.has(nameOf(entry)));
      return { config, settle: shrinks ? LONG_SETTLE_MS : SETTLE_MS };
    } catch (error) {
      if (
        error instanceof ConfigError &&
        error.problems.every(({ setting }) => setting.includes('tls.'))
      ) {
        this.#retryAt = performance.now() + LONG_SETTLE_MS;
      }
      return { config, settle: LONG_SETTLE_MS };
    }
  }

  #stamp(): Stamp {
    const own = stampOf(this.#file);
    const others = pemFilesOf(this.#config).map((path) => stampOf(path).text);
    return { size: own.size, text: [own.text, ...others].join() };
  }
}

function upstreamsOf(config: Config): readonly UpstreamEntry[] {
  return [config, ...config.pools].flatMap(({ upstreams }) => upstreams);
}

function pemFilesOf(config: Config): string[] {
  const files = [
    config.tls?.clientCa,
    ...keyPairsOf(config.tls).flatMap(({ cert, key }) => [cert, key]),
    ...upstreamsOf(config).flatMap(({ tls }) => (tls ? [tls.ca, tls.cert, tls.key] : [])),
  ];
  return [...new Set(files.flatMap((file) => file?.path ?? []))];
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
