import type { Attributes, BatchObservableCallback, Meter } from '@opentelemetry/api';
import type { PoolView, Status, UpstreamStatus } from '../api.js';
import { MODES } from '../config/upstreams.js';
import {
  BODY_MISSES,
  type Counts,
  NO_POOL,
  NO_UPSTREAM,
  STATUS_CLASSES,
  type Tally,
} from './counts.js';

/** All that the metrics are made from, at one moment and summed over workers. */
export interface Readings {
  readonly status: Status;
  readonly pools: readonly PoolReadings[];
  /** What no pool had a part in. */
  readonly own: Counts;
  readonly reloads: { readonly applied: number; readonly failed: number };
  readonly droppedLines: number;
}

export interface PoolReadings {
  readonly status: PoolView;
  /** Empty unless the config has `pools`. */
  readonly labels: { readonly pool?: string };
  /** Of present upstreams only, so that a removed one's series end. */
  readonly tally: Tally;
  /** When each upstream's counts began, by `Date.now()`. */
  readonly joined: ReadonlyMap<string, number>;
  readonly moved: ReadonlyMap<string, number>;
}

type Point = [value: number, labels?: Attributes];
type Instrument = [
  kind: 'counter' | 'gauge',
  name: string,
  description: string,
  points: (readings: Readings) => Point[],
];

const perPool =
  (points: (pool: PoolReadings) => Point[]) =>
  ({ pools }: Readings): Point[] =>
    pools.flatMap((pool) =>
      points(pool).map(([value, labels]): Point => [value, { ...pool.labels, ...labels }]),
    );

const each = (value: (upstream: UpstreamStatus) => number): Instrument[3] =>
  perPool(({ status }) =>
    status.upstreams.map((upstream) => [value(upstream), { upstream: upstream.name }]),
  );

/** Every request is in one of these. Without `pools`, the one pool's tally has those that went to none. */
export function countedSeries({ status, pools, own }: Readings): [Attributes, Counts][] {
  const series = pools.flatMap(({ labels, tally }) =>
    [...tally].map(([upstream, counts]): [Attributes, Counts] => [{ ...labels, upstream }, counts]),
  );
  return status.pools ? [...series, [{ pool: NO_POOL, upstream: NO_UPSTREAM }, own]] : series;
}

function warningsByType({ status }: Readings): Point[] {
  const points = new Map<string, Point>();
  for (const { type, pool } of status.warnings) {
    const series = `${type} ${pool ?? ''}`;
    const count = points.get(series)?.[0] ?? 0;
    points.set(series, [count + 1, pool === undefined ? { type } : { pool, type }]);
  }
  return [...points.values()];
}

/** Every label comes from the config or from a fixed list, and none from a request. */
const INSTRUMENTS: readonly Instrument[] = [
  [
    'counter',
    'requests',
    'Finished requests.',
    (readings) =>
      countedSeries(readings).flatMap(([labels, { requests }]) =>
        requests.map((count, index): Point => [
          count,
          { ...labels, status_class: STATUS_CLASSES[index] },
        ]),
      ),
  ],
  [
    'gauge',
    'requests.in_flight',
    'Requests that an upstream is working on.',
    each(({ counts }) => counts.inFlight),
  ],
  ['gauge', 'requests.queued', 'Requests that wait for it.', each(({ counts }) => counts.queued)],
  [
    'counter',
    'shed_requests',
    'Requests that got 503 because it had no room.',
    each(({ counts }) => counts.shed),
  ],
  [
    'counter',
    'shortages',
    'Times that the proxy was found out of file descriptors, ports or memory.',
    ({ own }) => [[own.shortages]],
  ],
  [
    'counter',
    'refused_connections',
    'Clients that were turned away at limits.connections.',
    ({ own }) => [[own.turnedAway]],
  ],
  [
    'counter',
    'keyless_bodies',
    'Bodies that were read for a json key, and gave none.',
    perPool(({ tally }) =>
      tally
        .get(NO_UPSTREAM)!
        .bodyMisses.map((count, index) => [count, { cause: BODY_MISSES[index] }]),
    ),
  ],
  [
    'counter',
    'moved_streams',
    'WebSockets and event streams that were closed because their key had moved.',
    perPool(({ tally }) => [[tally.get(NO_UPSTREAM)!.followed]]),
  ],
  ['gauge', 'tunnels', 'Open WebSockets.', each(({ counts }) => counts.tunnels)],
  [
    'counter',
    'failed_attempts',
    'Attempts that got no complete answer.',
    each(({ counts }) => counts.failures),
  ],
  [
    'counter',
    'retries',
    'Failed attempts that were followed by another.',
    each(({ counts }) => counts.retries),
  ],
  [
    'counter',
    'stand_in_requests',
    "Requests served for another upstream's key.",
    each(({ counts }) => counts.standIns),
  ],
  [
    'counter',
    'keyless_requests',
    'Requests served that had no key.',
    each(({ counts }) => counts.keyless),
  ],
  [
    'gauge',
    'upstream.up',
    '1 while its health is up.',
    each(({ health }) => Number(health === 'up')),
  ],
  [
    'gauge',
    'upstream.mode',
    '1 for the mode that it is in.',
    perPool(({ status }) =>
      status.upstreams.flatMap((upstream) =>
        MODES.map((mode): Point => [
          Number(mode === upstream.mode),
          { upstream: upstream.name, mode },
        ]),
      ),
    ),
  ],
  [
    'gauge',
    'upstreams.eligible',
    'Upstreams that are up and active, and so can take new keys.',
    perPool(({ status }) => [
      [status.upstreams.filter(({ health, mode }) => health === 'up' && mode === 'active').length],
    ]),
  ],
  [
    'gauge',
    'lookups.failing',
    'The dns: and srv: entries whose last lookup had a problem.',
    perPool(({ status }) => [[status.lookups.filter(({ problem }) => problem).length]]),
  ],
  [
    'counter',
    'ejections',
    'Times that it has gone from up to down.',
    each(({ counts }) => counts.ejections),
  ],
  [
    'gauge',
    'key_share.ratio',
    'The fraction of keys that the hash gives it.',
    each(({ share }) => share),
  ],
  [
    'counter',
    'moved_share',
    'The sum of the fractions of keys that changes have moved.',
    perPool(({ moved }) => [...moved].map(([change, share]) => [share, { change }])),
  ],
  ['gauge', 'holds', 'Keys that are held on it.', each(({ counts }) => counts.holds)],
  [
    'counter',
    'sessions.moved',
    'Live sessions that have left the upstream they were held on.',
    perPool(({ status }) =>
      Object.entries(status.sessions?.moved ?? {}).map(([cause, count]) => [count, { cause }]),
    ),
  ],
  [
    'counter',
    'holds.overflow',
    'Holds given up, and keys given none, because hold.maxKeys was reached.',
    perPool(({ status: { sessions } }) =>
      sessions
        ? (['evicted', 'unheld'] as const).map((result) => [sessions[result], { result }])
        : [],
    ),
  ],
  [
    'gauge',
    'holds.capacity',
    'The most keys that can be held.',
    perPool(({ status }) => (status.sessions ? [[status.sessions.capacity]] : [])),
  ],
  [
    'gauge',
    'hold_store.up',
    '1 while the store of holds can be reached and written.',
    perPool(({ status }) => (status.holds ? [[Number(status.holds.problem === undefined)]] : [])),
  ],
  [
    'counter',
    'reloads',
    'Reloads of the config.',
    ({ reloads }) => Object.entries(reloads).map(([result, count]) => [count, { result }]),
  ],
  [
    'gauge',
    'last_reload.successful',
    '0 while the last reload has failed.',
    ({ status }) => [[Number(status.reload?.ok ?? true)]],
  ],
  [
    'gauge',
    'certificate.expiry_timestamp_seconds',
    'When a certificate of the listener expires, in Unix time.',
    ({ status }) =>
      status.certificates.map(({ file, ends }) => [Date.parse(ends) / 1000, { file }]),
  ],
  ['gauge', 'warnings', 'Warnings that the status shows now.', warningsByType],
  ['gauge', 'workers', 'Processes that carry traffic.', ({ status }) => [[status.workers.length]]],
  [
    'counter',
    'dropped_log_lines',
    'Log lines dropped while nothing read them.',
    ({ droppedLines }) => [[droppedLines]],
  ],
];

/** One series of the instrument at this place in the list, and its value now. */
export type Sample = [instrument: number, ...Point];

export function samplesOf(readings: Readings): Sample[] {
  return INSTRUMENTS.flatMap(([, , , points], index) =>
    points(readings).map((point): Sample => [index, ...point]),
  );
}

/**
 * Registers every metric with a meter, and returns the way to undo that. They are observed when
 * collected, from counts that are kept anyway, so a request never calls into OpenTelemetry.
 */
export function instrument(
  meter: Meter,
  read: () => readonly Sample[] | Promise<readonly Sample[]>,
): () => void {
  const observables = INSTRUMENTS.map(([kind, name, description]) =>
    kind === 'counter'
      ? meter.createObservableCounter(`ringway.${name}`, { description })
      : meter.createObservableGauge(`ringway.${name}`, { description }),
  );
  let last: readonly Sample[] = [];
  const observe: BatchObservableCallback = async (result) => {
    const samples = await read();
    // An SDK repeats a series that is no longer observed, so a gauge's last word must be zero.
    for (const [index, , labels] of last)
      if (INSTRUMENTS[index]![0] === 'gauge') result.observe(observables[index]!, 0, labels);
    for (const [index, value, labels] of samples)
      result.observe(observables[index]!, value, labels);
    last = samples;
  };
  meter.addBatchObservableCallback(observe, observables);
  return () => meter.removeBatchObservableCallback(observe, observables);
}
