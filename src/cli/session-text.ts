import type { ModeChange, Plan, Status } from '../api.js';
import { formatDuration } from '../config/scalars.js';
import { count } from './output.js';

function liveSessions(number: number): string {
  return `${count(number)} live session${number === 1 ? '' : 's'}`;
}

/** For a plan or a reload. Empty without holds. */
export function describeAffected({ sessions, moved, worstCase }: Plan): string {
  if (!sessions) return '';
  const { held, affected } = sessions;
  const lead = `This affects ${count(affected)} of ${liveSessions(held)}: those held on upstreams that it removes or disables.`;
  if (affected === held) return lead;
  if (worstCase > moved) return `${lead} The rest stay only if their keys keep their values.`;
  return (sessions.worstCase ?? affected) > affected
    ? `${lead} The rest may move too, as their holds no longer apply.`
    : `${lead} The rest stay where they are.`;
}

/** Empty without holds, and for an upstream that is enabled, which takes no session from another. */
export function describeHeld({ name, mode, sessions }: ModeChange): string {
  if (sessions === undefined || mode === 'active') return '';
  return mode === 'draining'
    ? `${name} keeps ${liveSessions(sessions)}`
    : `${name} gives up ${liveSessions(sessions)}`;
}

export function describeDrainTime(name: string, milliseconds: number): string {
  const step = milliseconds > 120_000 ? 60_000 : 1000;
  const time = formatDuration(Math.ceil(milliseconds / step) * step);
  return `${name} should take about ${time} to drain. Sessions that stay in use extend that, without limit unless hold.max is set`;
}

export function describeSessions(
  held: number | undefined,
  { moved, evicted, unheld, capacity, idle, max }: NonNullable<Status['sessions']>,
): string {
  const total = Object.values(moved).reduce((sum, number) => sum + number, 0);
  const causes = Object.entries(moved).map(([cause, number]) => `${count(number)} ${cause}`);
  return [
    held === undefined
      ? "Sessions are held in their clients' cookies"
      : `${liveSessions(held)}, with room for ${count(capacity)}`,
    `A session is forgotten after ${formatDuration(idle)} unused${max === null ? '' : `, or at the age of ${formatDuration(max)}`}, which is not counted as a move`,
    `Sessions moved: ${count(total)} (${causes.join(', ')})`,
    evicted + unheld > 0 &&
      `For want of room: ${count(evicted)} holds given up, ${count(unheld)} keys not held`,
  ]
    .filter(Boolean)
    .join('\n');
}
