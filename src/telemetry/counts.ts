/** Upper bounds in seconds. A last bucket takes the rest. */
export const DURATION_BOUNDS: readonly number[] = [
  0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30,
];

/** `aborted` is a request whose client left before any answer. */
export const STATUS_CLASSES = ['aborted', '1xx', '2xx', '3xx', '4xx', '5xx'] as const;

/** Why a body that was read for a key gave none. */
export const BODY_MISSES = ['too_long', 'not_json', 'no_field', 'no_room'] as const;
export type BodyMiss = (typeof BODY_MISSES)[number];

/** Plain numbers, so that a request pays a few additions and workers can be summed. */
export interface Counts {
  /** Finished requests, by STATUS_CLASSES. */
  readonly requests: number[];
  /** Finished requests, by DURATION_BOUNDS. */
  readonly durations: number[];
  seconds: number;
  inFlight: number;
  tunnels: number;
  /** Attempts here that failed, and those of them that were followed by another. */
  failures: number;
  retries: number;
  standIns: number;
  keyless: number;
  /** Requests that wait for it now, and those that got 503 because it had no room. */
  queued: number;
  shed: number;
  /** Under NO_UPSTREAM: times that the process ran out of something, and clients over the limit. */
  shortages: number;
  turnedAway: number;
  /** Under NO_UPSTREAM, by BODY_MISSES. */
  readonly bodyMisses: number[];
  /** Streams that were closed because their key had moved. */
  followed: number;
}

/** Counts by upstream name. Answers that no upstream had a part in are under NO_UPSTREAM. */
export type Tally = Map<string, Counts>;
export const NO_UPSTREAM = '';

/** Tallies by pool name. What no pool had a part in is under NO_POOL. */
export type SiteTally = Map<string, Tally>;
export const NO_POOL = '';

export function emptyCounts(): Counts {
  return {
    requests: STATUS_CLASSES.map(() => 0),
    durations: [0, ...DURATION_BOUNDS.map(() => 0)],
    seconds: 0,
    inFlight: 0,
    tunnels: 0,
    failures: 0,
    retries: 0,
    standIns: 0,
    keyless: 0,
    queued: 0,
    shed: 0,
    shortages: 0,
    turnedAway: 0,
    bodyMisses: BODY_MISSES.map(() => 0),
    followed: 0,
  };
}

/** `status` is 0 if nothing was answered. */
export function countRequest(counts: Counts, status: number, seconds: number): void {
  let bucket = 0;
  while (bucket < DURATION_BOUNDS.length && seconds > DURATION_BOUNDS[bucket]!) bucket++;
  counts.durations[bucket]!++;
  counts.seconds += seconds;
  counts.requests[Math.min(5, Math.floor(status / 100))]!++;
}

export function addSiteTally(total: SiteTally, more: SiteTally): void {
  for (const [pool, tally] of more) {
    if (!total.has(pool)) total.set(pool, new Map());
    addTally(total.get(pool)!, tally);
  }
}

export function addTally(total: Tally, more: Tally): void {
  for (const [name, { requests, durations, bodyMisses, ...numbers }] of more) {
    const sum = total.get(name) ?? emptyCounts();
    total.set(name, sum);
    requests.forEach((count, index) => (sum.requests[index]! += count));
    durations.forEach((count, index) => (sum.durations[index]! += count));
    bodyMisses.forEach((count, index) => (sum.bodyMisses[index]! += count));
    for (const field of Object.keys(numbers) as (keyof typeof numbers)[])
      sum[field] += numbers[field];
  }
}
