// The three things that someone on call asks first.

import type { PoolEvent, PoolStatus } from '../../api.js';
import { byId, html, show, type Tone } from './dom.js';
import { isLosing, LATELY, quietFor, recentlyLost } from './losses.js';
import { isGrave, type Problem } from './problems.js';
import type { SiteRates } from './rates.js';
import { censusOf, isFailing, sum } from './site.js';
import { clock, count, duration, figure, joined, percent } from './words.js';

const CAUSES = {
  refused: 'refused',
  down: 'down too long',
  removed: 'removed',
  disabled: 'disabled',
} as const;

function answer(id: string, tone: Tone, text: string, ...details: (string | false)[]): void {
  const card = byId(id);
  card.className = `card ${tone}`;
  show(card.querySelector('.answer')!, text);
  const lines = details.flatMap((line) => (line ? html('span', 'line', line) : []));
  show(card.querySelector('.detail')!, ...lines);
}

export function drawWrong(problems: readonly Problem[], pools: readonly PoolStatus[]): void {
  const grave = problems.filter(isGrave).length;
  const minor = problems.length - grave;
  const warnings = minor > 0 && count(minor, 'warning');
  const worst = grave > 0 ? count(grave, 'problem') : warnings;
  const tone = grave > 0 ? 'bad' : warnings ? 'warn' : 'good';
  const mild = warnings ? `Only ${warnings}` : 'No, all is well';
  answer(
    'wrong',
    tone,
    grave > 0 ? `Yes: ${joined([worst, warnings], ', ')}` : mild,
    joined([
      pools.length > 1 && count(pools.length, 'pool'),
      censusOf(pools.flatMap(({ upstreams }) => upstreams)),
    ]),
  );
  // The header and the tab stay in sight when the page is scrolled, or behind another.
  Object.assign(byId('verdict'), { className: `badge ${tone}`, hidden: !worst });
  show(byId('verdict'), worst || '');
  document.title = joined([worst, 'Ringway']);
}

export function drawSessions(pools: readonly PoolStatus[], rates: SiteRates): void {
  const counted = pools.flatMap(({ sessions }) => sessions ?? []);
  const unheld = pools.filter(({ sessions }) => !sessions);
  const visiting = sum(unheld, (pool) => rates.in(pool).total.standIns);
  const requests = sum(unheld, (pool) => rates.in(pool).total.requests);
  const away = visiting > 0 && `${percent(visiting / requests)} of requests go to a stand-in`;
  if (counted.length === 0) {
    const why = 'Sessions are counted only with hold on.';
    if (away) return answer('sessions', 'warn', 'Perhaps', `${away}.`, why);
    return answer('sessions', '', 'Not counted', 'No request is going to a stand-in.', why);
  }

  const causes = [
    ...Object.entries(CAUSES).map(([cause, label]) => ({
      label,
      lost: sum(counted, ({ moved }) => moved[cause as keyof typeof CAUSES]),
    })),
    { label: 'evicted', lost: sum(counted, ({ evicted }) => evicted) },
  ].filter(({ lost }) => lost > 0);
  const total = sum(causes, ({ lost }) => lost);
  const byCause = causes.map(({ label, lost }) => `${figure(lost)} ${label}`).join(', ');
  const noRoom = sum(counted, (sessions) => sessions.unheld);
  const recent = sum(pools, recentlyLost);
  const quiet = Math.min(...pools.map(quietFor));
  const atRisk = sum(
    pools.flatMap(({ upstreams }) => upstreams.filter(isFailing)),
    ({ counts }) => counts.holds,
  );
  const say = (tone: Tone, text: string): void =>
    answer(
      'sessions',
      tone,
      text,
      total > 0 && quiet > 5000 && `The latest was ${duration(quiet)} ago.`,
      atRisk > 0 && `${count(atRisk, 'session')} held on upstreams that are down.`,
      total > 0
        ? `${figure(total)} lost since the start: ${byCause}.`
        : 'None lost since the start.',
      noRoom > 0 && `${count(noRoom, 'key')} found no room to be held.`,
      unheld.length > 0 &&
        `Not counted in ${count(unheld.length, 'pool')} without hold${away ? `, where ${away}` : ''}.`,
    );

  const lately = `${figure(recent)} ${LATELY}`;
  if (pools.some(isLosing)) say('bad', `Yes: ${lately}`);
  else if (recent > 0) say('warn', lately);
  else if (atRisk > 0) say('warn', `${figure(atRisk)} at risk`);
  else if (away) say('warn', 'Perhaps');
  else if (total > 0) say('', `None ${LATELY}`);
  else say('good', 'No');
}

export function drawChanged(events: readonly PoolEvent[]): void {
  const event = events.at(-1);
  if (!event) return answer('changed', '', 'Nothing', 'No change since the proxy started.');
  const { time, message, moved } = event;
  answer(
    'changed',
    '',
    `${duration(Date.now() - Date.parse(time))} ago`,
    message,
    joined([`At ${clock(time)}`, Boolean(moved) && `${percent(moved!)} of keys moved`]),
  );
}
