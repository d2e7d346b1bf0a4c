import { describeSource } from '../config/key-sources.js';
import { nameOf } from '../config/upstreams.js';
import { ALGORITHMS } from '../placement/algorithms.js';
import type { Pair } from './identity.js';
import type { Locator } from './locator.js';

/** Whether some request that had a key may now have another. A source added last changes none. */
export function changesKeys(before: Locator, after: Locator): boolean {
  const sources = after.config.key.map(describeSource);
  return before.config.key.some((source, index) => describeSource(source) !== sources[index]);
}

/** The changes that move far more keys than they seem to, each as a sentence. */
export function warningsFor(before: Locator, after: Locator, pairs: readonly Pair[]): string[] {
  const byIdentity = ALGORITHMS[after.config.hash.algorithm].ordered
    ? [positions]
    : [renames, newAddresses];
  return [settings, ...byIdentity, ketamaShares, nobody].flatMap((warn) =>
    warn(before, after, pairs),
  );
}

type Warn = (before: Locator, after: Locator, pairs: readonly Pair[]) => string[];

const settings: Warn = (before, after) => {
  const changed = (['algorithm', 'points', 'probes'] as const)
    .map((name) => ({ name, from: before.config.hash[name], to: after.config.hash[name] }))
    .filter(({ from, to }) => from !== to)
    .map(
      ({ name, from, to }) =>
        `hash.${name} changes from ${from} to ${to}, which reshuffles keys among all upstreams.`,
    );
  if (!changesKeys(before, after)) return changed;
  const [from, to] = [before, after].map(({ config }) => config.key.map(describeSource).join(', '));
  return [
    ...changed,
    `The key source changes from ${from!} to ${to!}. Every session whose key has a new value is placed afresh.`,
  ];
};

const renames: Warn = ({ members: old }, { members: now }, pairs) =>
  pairs.flatMap(({ before = -1, after = -1 }) => {
    const [from, to] = [old[before]?.name, now[after]?.name];
    if (from === undefined || to === undefined || from === to) return [];
    return `${from} is renamed to ${to}. Keys follow names, so it trades most of its keys for others'. To avoid that, keep "name: ${from}".`;
  });

const newAddresses: Warn = (before, after, pairs) => {
  const unnamed = (locator: Locator, indexes: (number | undefined)[]): string[] => {
    const names = new Set(locator.config.upstreams.filter(({ name }) => name === null).map(nameOf));
    return indexes.map((index) => locator.members[index!]!.name).filter((name) => names.has(name));
  };
  const gone = unnamed(
    before,
    pairs.filter((pair) => pair.after === undefined).map((pair) => pair.before),
  );
  const come = unnamed(
    after,
    pairs.filter((pair) => pair.before === undefined).map((pair) => pair.after),
  );
  return gone
    .slice(0, come.length)
    .map(
      (name, index) =>
        `${name} leaves and ${come[index]!} joins. An unnamed upstream's address is its name, so if this is a new address, add "name: ${name}" and no other upstream's keys will move.`,
    );
};

const positions: Warn = (before, after, pairs) => {
  const { algorithm } = after.config.hash;
  if (algorithm !== before.config.hash.algorithm) return [];
  const [old, now] = [before, after].map(({ members }) => members.filter(({ tier }) => tier === 0));
  if (algorithm === 'modulo' && old!.length !== now!.length) {
    return ['Under modulo, any change to the number of upstreams moves most keys.'];
  }
  const shifted = pairs.some((pair) => {
    const from = old!.indexOf(before.members[pair.before ?? -1]!);
    const to = now!.indexOf(after.members[pair.after ?? -1]!);
    return from >= 0 && to >= 0 && from !== to;
  });
  if (!shifted) return [];
  return [
    `Under ${algorithm} an upstream is its position in the list, so a removal from the middle or a new order moves the keys of all that shift. Set "mode: disabled" instead, and add only at the end.`,
  ];
};

const ketamaShares: Warn = (before, after) => {
  if ([before, after].some(({ config }) => config.hash.algorithm !== 'ketama')) return [];
  const [old, now] = [before, after].map(({ members }) =>
    members.map(({ weight }) => weight).sort(),
  );
  if (new Set([...old!, ...now!]).size === 1 || old!.join() === now!.join()) return [];
  return [
    "Under ketama with unequal weights, a change to one upstream alters every other's points.",
  ];
};

const nobody: Warn = (_, after) =>
  after.members.some(({ mode }) => mode === 'active')
    ? []
    : ['No upstream is active afterwards, so requests will get 503.'];
