import type { Plan } from '../api.js';
import { percent } from '../telemetry/percent.js';
import { bar, count, table } from './output.js';
import { describeAffected } from './session-text.js';

const MOST_FLOWS = 12;

export function describePlan(plan: Plan): string {
  if (!plan.pools) return describeOne(plan);
  const told = plan.pools.flatMap(({ name, change, plan: own }) => {
    if (change !== 'kept') return `The pool ${name} is ${change}.`;
    const matters = own && (own.worstCase > 0 || own.warnings.length > 0 || own.sessions?.affected);
    return matters ? `In the pool ${name}, ${describeOne(own)}` : [];
  });
  const rest = plan.pools.length - told.length;
  return [
    ...told,
    ...(rest > 0 ? [`No key moves within ${told.length > 0 ? 'any other' : 'any'} pool.`] : []),
    ...(plan.rerouted ?? []).map((text) => `Warning: ${text}`),
  ].join('\n\n');
}

function describeOne(plan: Plan): string {
  return [
    summary(plan),
    describeAffected(plan),
    shares(plan),
    flows(plan),
    ...plan.warnings.map((text) => `Warning: ${text}`),
  ]
    .filter(Boolean)
    .join('\n\n');
}

function summary({ moved, minimum, worstCase, keys, sampled, heldKeys }: Plan): string {
  // Two standard errors, for the share that a sample is least sure of.
  const margin = (100 / Math.sqrt(keys)).toFixed(1);
  return [
    `${percent(moved)} of keys move. The least that any placement could move is ${percent(minimum)}.`,
    worstCase > moved && `If the new key source gives new values, ${percent(worstCase)} move.`,
    sampled
      ? `Shares are sampled from ${count(keys)} made-up keys, and good to about ${margin} points.`
      : `Shares are counted over your ${count(keys)} keys.`,
    heldKeys !== undefined &&
      `The proxy holds ${count(heldKeys)} of them, and the shares allow for that.`,
  ]
    .filter(Boolean)
    .join('\n');
}

function shares({ upstreams }: Plan): string {
  const most = Math.max(...upstreams.flatMap(({ before, after }) => [before, after]));
  const rows = upstreams.map(({ name, renamedFrom, before, after }) => [
    renamedFrom === undefined ? name : `${name} (was ${renamedFrom})`,
    ...[before, after].flatMap((share) => [percent(share), bar(share / most)]),
  ]);
  return table([['upstream', 'before', '', 'after', ''], ...rows], 'lrlrl');
}

function flows({ flows }: Plan): string {
  if (flows.length === 0) return '';
  const rows = flows
    .slice(0, MOST_FLOWS)
    .map(({ from, to, share }) => [from ?? '(nobody)', to ?? '(nobody)', percent(share)]);
  const rest = flows.slice(MOST_FLOWS);
  const restShare = rest.reduce((sum, { share }) => sum + share, 0);
  if (rest.length > 0) rows.push([`${count(rest.length)} more`, '', percent(restShare)]);
  return table([['from', 'to', 'keys'], ...rows], 'llr');
}
