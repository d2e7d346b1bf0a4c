import { isDeepStrictEqual } from 'node:util';
import type { Warning } from '../api.js';
import { describeSource } from '../config/key-sources.js';
import type { Config } from '../config/schema.js';
import type { Snapshot } from '../pool/snapshot.js';
import { count, noSigns, type Signs } from '../routing/signs.js';
import type { Recorder } from '../telemetry/journal.js';
import { percent } from '../telemetry/percent.js';

const WINDOW_MS = 25_000;
/** A warning stays this long after its last sign, so that one that comes and goes is told once. */
const LINGER_MS = 120_000;
const MAX_REPORTS = 1000;
/** The least that counts as a pattern: of requests with a lookalike, and of requests with a key. */
const FEW = 10;
const MANY = 100;

/** Judges from what the traffic shows whether the key is the wrong one, and says so. */
export class KeyAdviser {
  readonly #journal: Recorder;
  readonly #clock: () => number;
  readonly #told = new Map<Warning['type'], Warning & { until: number }>();
  #reports: { signs: Signs; at: number }[] = [];
  #judged: (Pick<Config, 'key' | 'trustedProxies' | 'maxLoad'> & { held: boolean }) | undefined;

  constructor(journal: Recorder, clock = () => performance.now()) {
    this.#clock = clock;
    this.#journal = journal;
  }

  get warnings(): Warning[] {
    const now = this.#clock();
    return [...this.#told.values()]
      .filter(({ until }) => until > now)
      .map(({ type, message }) => ({ type, message }));
  }

  /** What was seen under other settings says nothing of these. */
  follow({ key, hold, trustedProxies, maxLoad }: Config): void {
    const judged = { key, trustedProxies, maxLoad, held: hold !== null };
    if (isDeepStrictEqual(judged, this.#judged)) return;
    this.#judged = judged;
    this.#reports = [];
    this.#told.clear();
  }

  hear(signs: Signs, { config, upstreams }: Snapshot): void {
    const now = this.#clock();
    this.#reports = [
      ...this.#reports.filter(({ at }) => now - at < WINDOW_MS),
      { signs, at: now },
    ].slice(-MAX_REPORTS);
    if (upstreams.length < 2) return; // Any key will do.
    const total = sum(this.#reports.map(({ signs }) => signs));
    const findings = {
      'key-missing': missing(total, config),
      'key-unheld': unheld(total),
      'key-hot': hot(total, config),
    };
    for (const [type, message] of Object.entries(findings) as [
      Warning['type'],
      string | undefined,
    ][]) {
      if (message === undefined) continue;
      if ((this.#told.get(type)?.until ?? 0) < now)
        this.#journal.record({ type, cause: 'recent traffic', message });
      this.#told.set(type, { type, message, until: now + LINGER_MS });
    }
    if (total.keyed > total.sampled / 2) this.#told.delete('key-missing');
  }
}

function sum(all: readonly Signs[]): Signs {
  const total = noSigns();
  for (const signs of all) {
    for (const field of ['sampled', 'keyed', 'cookiesSet', 'cookiesAstray'] as const)
      total[field] += signs[field];
    for (const field of ['lookalikes', 'keys'] as const)
      for (const [name, by] of signs[field]) count(total[field], name, by);
  }
  return total;
}

function commonest(counts: ReadonlyMap<string, number>): [name: string, count: number][] {
  return [...counts].sort((a, b) => b[1] - a[1]);
}

/** Anonymous visitors have no key either. But they bring nothing like one, or else some others do have it. */
function missing(
  { sampled, keyed, lookalikes, cookiesSet }: Signs,
  { key, missingKey }: Config,
): string | undefined {
  const names = commonest(lookalikes).filter(([, times]) => times >= FEW && times > 50 * keyed);
  if (names.length === 0 || cookiesSet > 0 || missingKey === 'issue-cookie') return undefined;
  const fate = missingKey === 'reject' ? 'get 400' : 'are spread over all upstreams';
  const seen = names.slice(0, 5).map(([name]) => name);
  return `${percent(1 - keyed / sampled)} of recent requests have no key in ${key.map(describeSource).join(' or ')}, and ${fate}. They do carry the ${seen.join(', the ')}. If that is the session, correct the key setting`;
}

function unheld({ cookiesSet, cookiesAstray }: Signs): string | undefined {
  if (cookiesAstray < 2) return undefined;
  return `the app sets the key's cookie, but hold is off, so ${cookiesAstray} of its last ${cookiesSet} new sessions are sent to an upstream that did not make them. If it keeps sessions in memory, those users are logged out: add "hold: {}"`;
}

function hot({ sampled, keys }: Signs, { hold, maxLoad }: Config): string | undefined {
  const [[name, times] = ['', 0]] = commonest(keys);
  if (times < MANY || times <= sampled * 0.6) return undefined;
  const source = name.slice(name.indexOf(' ') + 1);
  // The load bound spreads a hot key, unless that is held.
  if (maxLoad !== null && !hold && source !== 'ip') return undefined;
  const advice =
    source === 'ip'
      ? 'If a load balancer is in front, list it in trustedProxies'
      : `Choose a key that tells clients apart${hold ? '' : ', or set maxLoad'}`;
  return `one key from ${source} has ${percent(times / sampled)} of recent requests, so one upstream gets them all. ${advice}`;
}
