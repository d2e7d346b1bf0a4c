import type { PoolStatus, Status, Warning } from '../../api.js';
import { isLosing, LATELY, recentlyLost } from './losses.js';
import { isErring, shareOf, type SiteRates } from './rates.js';
import { isFailing, isOut, poolsOf } from './site.js';
import { clock, count, percent, sentence, some } from './words.js';

/** Worst first. */
const KINDS = ['outage', 'problem', 'warning', 'caution'] as const;
const NAMES_SHOWN = 6;
const ERRORS_SHOWN = 8;

export interface Problem {
  /** The same for as long as it lasts, whatever its figures. */
  readonly id: string;
  readonly kind: (typeof KINDS)[number];
  readonly title: string;
  readonly text: string;
  readonly pool?: string;
  readonly lines?: readonly string[];
}

export function isGrave({ kind }: Problem): boolean {
  return kind === 'outage' || kind === 'problem';
}

export function problemsOf(status: Status, rates: SiteRates): Problem[] {
  return [
    ...poolsOf(status).flatMap((pool) =>
      [...ofPool(pool, rates)].map((problem) => ({ ...problem, pool: pool.name })),
    ),
    ...ofProcess(status),
  ].sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind));
}

function* ofPool(pool: PoolStatus, siteRates: SiteRates): Generator<Problem> {
  const { upstreams, unserved } = pool;
  const rates = siteRates.in(pool);
  const where = pool.name && ` in pool ${pool.name}`;
  const names = (list: readonly { name: string }[]): string =>
    some(
      list.map(({ name }) => name),
      NAMES_SHOWN,
    );
  const down = upstreams.filter(isFailing);
  const erring = upstreams.filter((each) => !isFailing(each) && isErring(rates.of(each.name)));
  const full = upstreams.filter(({ name }) => rates.of(name).shed > 0);

  if (unserved > 0) {
    const title = `${percent(unserved)} of keys${where} have no upstream.`;
    const text = `Their requests get 503.${down.length > 0 ? ` Down: ${names(down)}.` : ''}`;
    yield { id: 'down', kind: 'outage', title, text };
  } else if (isOut(pool)) {
    const title = `Every active upstream${where} is down.`;
    yield { id: 'down', kind: 'outage', title, text: 'Requests are tried on them all the same.' };
  } else if (down.length > 0) {
    const title = `${down.length} of ${count(upstreams.length, 'upstream')}${where} ${down.length === 1 ? 'is' : 'are'} down:`;
    yield { id: 'down', kind: 'problem', title, text: `${names(down)}.` };
  }
  if (isLosing(pool)) {
    const text = `${count(recentlyLost(pool), 'session')} ${LATELY}.`;
    yield { id: 'losing', kind: 'problem', title: `Sessions are being lost${where}:`, text };
  }
  if (isErring(rates.total) || erring.length > 0)
    yield {
      id: 'errors',
      kind: isErring(rates.total) ? 'problem' : 'warning',
      title: `${shareOf(rates.total, 'errors')} of requests${where} get a 5xx answer.`,
      text: erring.length > 0 ? `Look at ${names(erring)}.` : '',
    };
  if (full.length > 0) {
    const title = `Requests${where} get 503 for want of room`;
    yield { id: 'full', kind: 'problem', title, text: `at ${names(full)}.` };
  }
  for (const { name, members, problem } of pool.lookups) {
    if (!problem) continue;
    const text = `${members === 0 ? 'It has no members' : 'Its last good members stay'} (${problem}).`;
    yield { id: name, kind: 'warning', title: `${name}${where} does not resolve.`, text };
  }
}

function* ofProcess({ reload, restartNeeded, warnings, certificates }: Status): Generator<Problem> {
  if (reload?.ok === false) {
    const { time, errors } = reload;
    const rest = errors.length - ERRORS_SHOWN;
    yield {
      id: 'reload',
      kind: 'problem',
      title: `The reload at ${clock(time)} failed.`,
      text: 'The old config is still running.',
      lines: rest > 0 ? [...errors.slice(0, ERRORS_SHOWN), `and ${rest} more`] : errors,
    };
  }
  if (restartNeeded.length > 0) {
    const text = `These changes are waiting for it: ${restartNeeded.join(', ')}.`;
    yield { id: 'restart', kind: 'warning', title: 'A restart is needed.', text };
  }
  const expired = certificates.filter(({ ends }) => Date.parse(ends) < Date.now());
  const kindOf = ({ type, message }: Warning): Problem['kind'] => {
    if (type === 'certificate-expiring' && expired.some(({ file }) => message.includes(file)))
      return 'outage';
    return type === 'caution' ? 'caution' : 'warning';
  };
  for (const warning of warnings) {
    const { type, message, pool } = warning;
    // A caution starts with a setting's name, which must keep its case.
    const whole = type === 'caution' ? message : sentence(message);
    const [title, ...advice] = whole.split(/(?<=\.) /);
    yield { id: message, kind: kindOf(warning), title: title!, text: advice.join(' '), pool };
  }
}
