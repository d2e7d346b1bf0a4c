import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Plan } from '../api.js';
import type { Key } from '../placement/key.js';
import { NOBODY } from '../placement/placement.js';
import { sampleKey, sampleSize } from '../placement/sample.js';
import type { Keepers } from './held.js';
import { type Pair, pairUp } from './identity.js';
import type { Locator } from './locator.js';
import { changesKeys, warningsFor } from './warnings.js';

export interface Move {
  readonly from: string | null;
  readonly to: string | null;
}

const UNHELD: Keepers = { before: NOBODY, after: NOBODY };

/** Counts where keys are before and after a change. It keeps no key, so any number may pass. */
export class Comparison {
  readonly #before: Locator;
  readonly #after: Locator;
  readonly #pairs: readonly Pair[];
  /** From a member's index on each side to its pair's. One past the last pair stands for nobody. */
  readonly #pairBefore: number[] = [];
  readonly #pairAfter: number[] = [];
  /** Keys by `from * (pairs + 1) + to`. */
  readonly #counts = new Map<number, number>();
  #keys = 0;

  constructor(before: Locator, after: Locator) {
    this.#before = before;
    this.#after = after;
    this.#pairs = pairUp(before.members, after.members);
    this.#pairs.forEach((pair, index) => {
      if (pair.before !== undefined) this.#pairBefore[pair.before] = index;
      if (pair.after !== undefined) this.#pairAfter[pair.after] = index;
    });
  }

  /** Returns the key's move, if it makes one. A held key comes with its keepers. */
  add(key: Key, { before, after }: Keepers = UNHELD): Move | undefined {
    const nobody = this.#pairs.length;
    const from = this.#pairBefore[before === NOBODY ? this.#before.locate(key) : before] ?? nobody;
    const to = this.#pairAfter[after === NOBODY ? this.#after.locate(key) : after] ?? nobody;
    const cell = from * (nobody + 1) + to;
    this.#counts.set(cell, (this.#counts.get(cell) ?? 0) + 1);
    this.#keys++;
    return from === to ? undefined : this.#move(from, to);
  }

  plan(sampled: boolean): Plan {
    const pairs = this.#pairs;
    const share = (count = 0): number => count && count / this.#keys;
    const [before, after] = [pairs.map(() => 0), pairs.map(() => 0)];
    const flows: Plan['flows'][number][] = [];
    let moved = 0;
    for (const [cell, count] of this.#counts) {
      const [from, to] = [Math.floor(cell / (pairs.length + 1)), cell % (pairs.length + 1)];
      if (from < pairs.length) before[from]! += count;
      if (to < pairs.length) after[to]! += count;
      if (from === to) continue;
      moved += count;
      flows.push({ ...this.#move(from, to), share: share(count) });
    }

    const upstreams = pairs.map((_, index) => {
      const { from, to } = this.#move(index, index);
      const renamed = from !== null && to !== null && from !== to;
      return {
        name: to ?? from!,
        ...(renamed && { renamedFrom: from }),
        before: share(before[index]),
        after: share(after[index]),
      };
    });
    const stayByChance = upstreams.reduce((sum, { before, after }) => sum + before * after, 0);
    return {
      moved: share(moved),
      minimum: this.#minimum(),
      worstCase: Math.max(
        share(moved),
        changesKeys(this.#before, this.#after) ? 1 - stayByChance : 0,
      ),
      keys: this.#keys,
      sampled,
      upstreams,
      flows: flows.sort((a, b) => b.share - a.share),
      warnings: warningsFor(this.#before, this.#after, pairs),
    };
  }

  /** Whatever an upstream must give up or take on has to move. */
  #minimum(): number {
    const [old, now] = [this.#before.fairShares(), this.#after.fairShares()];
    let [given, taken] = [0, 0];
    for (const { before = -1, after = -1 } of this.#pairs) {
      const change = (now[after] ?? 0) - (old[before] ?? 0);
      if (change > 0) taken += change;
      else given -= change;
    }
    return Number(Math.max(given, taken).toFixed(12));
  }

  #move(from: number, to: number): Move {
    return {
      from: this.#before.members[this.#pairs[from]?.before ?? -1]?.name ?? null,
      to: this.#after.members[this.#pairs[to]?.after ?? -1]?.name ?? null,
    };
  }
}

/** A plan from up to a million made-up keys. */
export function samplePlan(before: Locator, after: Locator): Plan {
  const comparison = new Comparison(before, after);
  const size = sizeFor(before, after, 1_000_000);
  for (let index = 0; index < size; index++) comparison.add(sampleKey(index));
  return comparison.plan(true);
}

/** The same for a running proxy, which gets a turn every few milliseconds. */
export async function samplePlanInSteps(
  before: Locator,
  after: Locator,
  most: number,
): Promise<Plan> {
  const comparison = new Comparison(before, after);
  const size = sizeFor(before, after, most);
  for (let index = 0; index < size; index++) {
    comparison.add(sampleKey(index));
    if (index % Math.ceil(size / 25) === 0) await nextTurn();
  }
  return comparison.plan(true);
}

function sizeFor(before: Locator, after: Locator, most: number): number {
  return Math.min(
    ...[before, after].map(({ config, members }) => sampleSize(config.hash, members.length, most)),
  );
}
