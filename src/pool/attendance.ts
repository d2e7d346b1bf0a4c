import { MAX_MEMBERS } from '../placement/algorithms.js';

/** How many answers a departure or a return is remembered for: ten minutes, at the default pace. */
const RECENT_ANSWERS = 60;

interface Sighting<T> {
  /** As the last answer that had it gave it. */
  readonly record: T;
  /** The number of that answer, and of the last one that brought it back after it had left. */
  readonly seenIn: number;
  readonly returnedIn: number;
  /** Since the first answer that lacked it. */
  readonly absentMs: number;
  readonly left: boolean;
}

/** Which members one entry's answers have had of late. Never changed, since a reload may fail. */
export interface Attendance<T> {
  readonly sightings: ReadonlyMap<string, Sighting<T>>;
  readonly answers: number;
  readonly time: number;
  /** A member that this answer brought back again. Once is only a restart. */
  readonly flapping?: string;
}

export const NOBODY: Attendance<never> = { sightings: new Map(), answers: 0, time: 0 };

/** Notes an answer. With none the clock stands still, since a failed lookup says nothing of anyone. */
export function attend<T>(
  earlier: Attendance<T>,
  answer: ReadonlyMap<string, T> | undefined,
  keep: number,
  time: number,
): Attendance<T> {
  if (!answer) return { ...earlier, time, flapping: undefined };
  const answers = earlier.answers + 1;
  const sightings = new Map<string, Sighting<T>>();
  let flapping: string | undefined;
  for (const [name, record] of answer) {
    const { left = false, returnedIn: last = -Infinity } = earlier.sightings.get(name) ?? {};
    if (left && answers - last <= RECENT_ANSWERS) flapping ??= name;
    const returnedIn = left ? answers : last;
    sightings.set(name, { record, seenIn: answers, returnedIn, absentMs: 0, left: false });
  }
  // The table runs from the latest seen to the longest absent, so a full one forgets the latter.
  // It holds one more than a pool can, so that the overflow is noticed and reported.
  for (const [name, sighting] of earlier.sightings) {
    if (sightings.size > MAX_MEMBERS) break;
    if (answer.has(name)) continue;
    const wasAbsent = sighting.seenIn < earlier.answers;
    const absentMs = wasAbsent ? sighting.absentMs + time - earlier.time : 0;
    const left = sighting.left || absentMs >= keep;
    const recent = absentMs < 2 * keep || answers - sighting.seenIn <= RECENT_ANSWERS;
    if (!left || recent) sightings.set(name, { ...sighting, absentMs, left });
  }
  return { sightings, answers, time, flapping };
}

/** The members that the last answer lacked, and that have yet to leave. */
export function keptIn<T>({ sightings, answers }: Attendance<T>): T[] {
  return [...sightings.values()]
    .filter(({ seenIn, left }) => seenIn < answers && !left)
    .map(({ record }) => record);
}

export function mapRecords<T>(attendance: Attendance<T>, change: (record: T) => T): Attendance<T> {
  const sightings = new Map<string, Sighting<T>>();
  for (const [name, sighting] of attendance.sightings)
    sightings.set(name, { ...sighting, record: change(sighting.record) });
  return { ...attendance, sightings };
}
