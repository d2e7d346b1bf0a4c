import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/schema.js';
import { ignore } from '../errors.js';
import { discover, type Membership, NO_MEMBERS } from '../pool/discovery.js';
import { KeepAdvice } from '../pool/keep-advice.js';
import type { UpstreamSpec } from '../pool/members.js';
import type { Recorder } from '../telemetry/journal.js';

/** Keeps one pool's members in step with DNS, at its own pace, so that no slow lookup holds up another pool. */
export class Roster {
  membership = NO_MEMBERS;
  readonly #journal: Recorder;
  readonly #keepAdvice: KeepAdvice;
  readonly #onChange: (members: readonly UpstreamSpec[]) => Promise<unknown>;
  /** The next lookup, or the one that is under way. */
  #refresh: NodeJS.Timeout | undefined;
  #changing: Promise<unknown> | undefined;

  constructor(journal: Recorder, onChange: (members: readonly UpstreamSpec[]) => Promise<unknown>) {
    this.#journal = journal;
    this.#keepAdvice = new KeepAdvice((cause, message) =>
      journal.record({ type: 'lookup-flapping', cause, message }),
    );
    this.#onChange = onChange;
  }

  /** Tells of lookups that have begun or ceased to fail. */
  adopt(membership: Membership, config: Config): void {
    const earlier = new Map(this.membership.lookups.map(({ name, problem }) => [name, problem]));
    this.membership = membership;
    for (const { name, members, problem } of membership.lookups) {
      if (problem === earlier.get(name)) continue;
      const left = members === 0 ? 'it has no members' : `its ${members} last good members stay`;
      const failed = `${name} did not resolve (${problem ?? ''}); ${left}`;
      this.#journal.record(
        problem === undefined
          ? { type: 'lookup-recovered', cause: name, message: `${name} resolves again` }
          : { type: 'lookup-failed', cause: problem, message: failed },
      );
    }
    this.#keepAdvice.review(membership, config.dns.keep);
  }

  resume(config: Config): void {
    if (this.membership.lookups.length === 0) return;
    const timer = setTimeout(() => void this.#lookAgain(config, timer), config.dns.refresh);
    this.#refresh = timer;
  }

  /** Resolves once any change that is under way has ended. None begins until `resume`. */
  async pause(): Promise<void> {
    clearTimeout(this.#refresh);
    this.#refresh = undefined;
    await this.#changing;
  }

  async #lookAgain(config: Config, round: NodeJS.Timeout): Promise<void> {
    const before = this.membership;
    const found = await discover(config, before);
    if (round !== this.#refresh) return;
    this.adopt(found, config);
    if (!isDeepStrictEqual(found.members, before.members))
      await (this.#changing = this.#onChange(found.members).catch(ignore));
    if (round === this.#refresh) this.resume(config);
  }
}
