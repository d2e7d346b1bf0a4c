import type { Status, Warning } from '../api.js';
import { expiryMessage } from '../config/certificates.js';
import type { Config } from '../config/schema.js';
import { type KeyPair, keyPairsOf } from '../config/tls.js';
import type { Journal } from '../telemetry/journal.js';

const REVIEW_MS = 60_000;

/** Knows the listener's certificates. It tells once as each nears its end, and once as it passes it. */
export class Certificates {
  readonly #journal: Journal;
  readonly #clock: () => number;
  readonly #reviewEvery: number;
  #tls: Config['tls'] = null;
  #files: readonly KeyPair['cert'][] = [];
  #told = new Set<string>();
  #timer: NodeJS.Timeout | undefined;

  constructor(journal: Journal, clock = () => Date.now(), reviewEvery = REVIEW_MS) {
    this.#journal = journal;
    this.#clock = clock;
    this.#reviewEvery = reviewEvery;
  }

  get status(): Status['certificates'] {
    return this.#files.map(({ path, names, ends }) => ({
      file: path,
      names,
      ends: new Date(ends).toISOString(),
    }));
  }

  get warnings(): Warning[] {
    const now = this.#clock();
    return this.#files.flatMap((file) => {
      const message = expiryMessage(file, now);
      return message === undefined ? [] : { type: 'certificate-expiring', message };
    });
  }

  follow({ tls }: Pick<Config, 'tls'>): void {
    if (tls === this.#tls) return;
    this.#tls = tls;
    this.#files = [...new Map(keyPairsOf(tls).map(({ cert }) => [cert.path, cert])).values()];
    this.#review();
    // One long timer would miss a clock that is set, or a machine that sleeps.
    this.#timer ??= setInterval(() => this.#review(), this.#reviewEvery).unref();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #review(): void {
    const { warnings } = this;
    for (const warning of warnings)
      if (!this.#told.has(warning.message))
        this.#journal.record({ ...warning, cause: 'its end date' });
    this.#told = new Set(warnings.map(({ message }) => message));
  }
}
