import type { Membership } from './discovery.js';

export type Warn = (cause: string, message: string) => void;

/** Says when `dns.keep` is too short or too long: once for each entry, until the setting changes. */
export class KeepAdvice {
  readonly #warn: Warn;
  /** The setting that each was advised on. It holds only the entries that the file has now. */
  #advised = new Map<string, number>();
  #crowdedAt: number | undefined;

  constructor(warn: Warn) {
    this.#warn = warn;
  }

  review({ attendance, crowded }: Membership, keep: number): void {
    this.#advised = new Map([...this.#advised].filter(([entry]) => attendance.has(entry)));
    for (const [entry, { flapping }] of attendance) {
      if (flapping === undefined || this.#advised.get(entry) === keep) continue;
      this.#advised.set(entry, keep);
      this.#warn(
        entry,
        `members of ${entry}, such as ${flapping}, keep leaving its answers and coming back, which moves their sessions. ` +
          'If each answer lists only some of the servers, ' +
          (keep === 0 ? 'set dns.keep, for example to 5m' : 'raise dns.keep'),
      );
    }
    if (crowded === undefined || this.#crowdedAt === keep) return;
    this.#crowdedAt = keep;
    this.#warn(
      'dns.keep',
      `the pool has no room for the members that are missing from DNS, so they leave early (${crowded}). Lower dns.keep`,
    );
  }
}
