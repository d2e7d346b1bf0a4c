// What a change of a running pool's config or members has done, in figures and in words.
import type { Reload } from '../api.js';
import { formatDuration } from '../config/scalars.js';
import type { Mode } from '../config/upstreams.js';
import { Locator } from '../planning/locator.js';
import { samplePlanInSteps } from '../planning/plan.js';
import { LIVE_SAMPLE } from '../pool/census.js';
import type { UpstreamSpec } from '../pool/members.js';
import { type Snapshot, takingKeys } from '../pool/snapshot.js';
import { breathe } from '../system/timer.js';
import type { Recorder } from '../telemetry/journal.js';

export type Outcome = Omit<Reload, 'restartNeeded'>;

export async function measureChange(before: Snapshot, after: Snapshot): Promise<Outcome> {
  await breathe();
  const plan = await samplePlanInSteps(locatorOf(before), locatorOf(after), LIVE_SAMPLE);
  const anyDown = [before, after].some((snapshot) => downIn(snapshot).length > 0);
  const now = anyDown
    ? await samplePlanInSteps(liveLocatorOf(before), liveLocatorOf(after), LIVE_SAMPLE)
    : plan;
  return { ...plan, movedNow: now.worstCase, down: downIn(after) };
}

export function tellChange(
  journal: Recorder,
  type: 'reload' | 'discovery',
  cause: string,
  [before, after]: readonly [Snapshot, Snapshot],
  { movedNow, down, ...plan }: Outcome,
): void {
  const lead = type === 'reload' ? `reloaded by ${cause}` : 'DNS changed the pool';
  const names = ({ upstreams }: Snapshot): string[] => upstreams.map(({ name }) => name);
  const message = [
    lead + comingsAndGoings(names(before), names(after), 'upstreams'),
    ...plan.warnings.map((text) => text.replace(/\.$/, '')),
  ].join('. ');
  journal.record(
    { type, cause, moved: movedNow, message },
    { plan: { ...plan, flows: plan.flows.slice(0, 20) }, down },
  );
}

export function comingsAndGoings(
  before: readonly string[],
  after: readonly string[],
  what: string,
): string {
  const only = (verb: string, here: readonly string[], there: readonly string[]): string => {
    const others = new Set(there);
    const names = here.filter((name) => !others.has(name));
    return names.length === 0
      ? ''
      : `, ${verb} ${names.length > 5 ? `${names.length} ${what}` : names.join(' and ')}`;
  };
  return only('adding', after, before) + only('removing', before, after);
}

/** Tells of the live sessions that it puts at risk. `counts` are the holds from just before it. */
export function countAffected(
  journal: Recorder,
  [before, after]: readonly [Snapshot, Snapshot],
  counts: ReadonlyMap<string, number>,
): Reload['sessions'] {
  const { hold } = after.config;
  const held = [...counts.values()].reduce((all, count) => all + count, 0);
  if (!hold && held > 0) {
    const message = `${held} live sessions are no longer held, as hold is now off`;
    journal.record({ type: 'sessions-at-risk', cause: 'hold was turned off', message });
    return { held, affected: held };
  }
  if (!hold || hold.store === 'cookie') return undefined;
  const modes = new Map(after.upstreams.map(({ name, mode }) => [name, mode]));
  const whose = (mode: Mode | undefined): number =>
    before.upstreams
      .filter((was) => was.mode !== 'disabled')
      .filter(({ name }) => modes.get(after.standing?.departed.get(name) ?? name) === mode)
      .reduce((all, { name }) => all + (counts.get(name) ?? 0), 0);
  const [removed, disabled] = [whose(undefined), whose('disabled')];
  const message = [
    removed > 0 &&
      `${removed} live sessions are on upstreams that have left the pool${unlessBack('those are', hold.grace)}`,
    disabled > 0 && `${disabled} live sessions are on upstreams that are now disabled, and move`,
  ]
    .filter(Boolean)
    .join('; ');
  if (message !== '')
    journal.record(
      { type: 'sessions-at-risk', cause: 'the members changed', message },
      { removed, disabled },
    );
  return { held, affected: removed + disabled };
}

export function unlessBack(who: string, grace: number): string {
  return grace > 0 ? `, and are lost unless ${who} back within ${formatDuration(grace)}` : '';
}

function locatorOf({ config, upstreams, placement }: Snapshot): Locator {
  return new Locator(config, upstreams, placement);
}

/** One that passes over the upstreams that are down, as the proxy does. */
function liveLocatorOf({ config, upstreams, placement }: Snapshot): Locator {
  const taking = takingKeys(upstreams, config);
  const members = upstreams.map((state, index): UpstreamSpec =>
    taking[index] ? state : { ...state, mode: 'disabled' },
  );
  return new Locator(config, members, placement);
}

function downIn({ upstreams }: Snapshot): string[] {
  return upstreams.filter(({ health }) => health === 'down').map(({ name }) => name);
}
