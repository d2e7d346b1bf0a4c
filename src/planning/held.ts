import type { Plan, UpstreamStatus } from '../api.js';
import { NOBODY } from '../placement/placement.js';
import { pairUp } from './identity.js';
import type { Locator } from './locator.js';
import { changesKeys } from './warnings.js';

/** The member that keeps a hold on each side of a change. NOBODY leaves its key to the hash. */
export interface Keepers {
  readonly before: number;
  readonly after: number;
}

/** What a change of config does to the holds of a running proxy. */
export class HoldOutlook {
  readonly sessions: NonNullable<Plan['sessions']>;
  readonly #keepers = new Map<string, Keepers>();

  constructor(before: Locator, after: Locator, running: readonly UpstreamStatus[], held: number) {
    const live = new Map(running.map((upstream) => [upstream.name, upstream]));
    const kept = new Set<string>();
    for (const pair of pairUp(before.members, after.members)) {
      const [old, now] = [before.members[pair.before ?? -1], after.members[pair.after ?? -1]];
      // The proxy may be a reload ahead of the old config, or be waiting for this one to return.
      const name = old && (live.has(old.name) || !now) ? old.name : now!.name;
      const mode = old && (live.get(name)?.mode ?? old.mode);
      // A mode that was set by a command outlasts a reload that leaves the file's alone.
      const nextMode = now?.mode === old?.mode ? mode : now?.mode;
      const keeps = mode !== undefined && mode !== 'disabled';
      const willKeep = nextMode !== undefined && nextMode !== 'disabled';
      if (willKeep) kept.add(name);
      this.#keepers.set(name, {
        before: keeps ? pair.before! : NOBODY,
        after: willKeep && after.config.hold ? pair.after! : NOBODY,
      });
    }
    const affected = running
      .filter(({ name, mode }) => mode !== 'disabled' && !kept.has(name))
      .reduce((sum, { counts }) => sum + counts.holds, 0);
    const anyMayMove = !after.config.hold || changesKeys(before, after);
    this.sessions = { held, affected, worstCase: anyMayMove ? held : affected };
  }

  keepersOf(holder: string | null | undefined): Keepers | undefined {
    return holder ? this.#keepers.get(holder) : undefined;
  }
}
