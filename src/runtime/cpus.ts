import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';

/** The cores that this process can keep busy. Node 20 does not know of a container's limit. */
export function usableCpus(root = '/', cores = availableParallelism()): number {
  const read = (...path: string[]): string => {
    try {
      return readFileSync(join(root, ...path), 'utf8').trim();
    } catch {
      return '';
    }
  };
  const groups = read('proc/self/cgroup');
  const quotas = [
    ...lineage(/^0::(.*)$/m.exec(groups)?.[1]).map((group) =>
      read('sys/fs/cgroup', group, 'cpu.max'),
    ),
    ...lineage(/^\d+:(?:\w+,)*cpu(?:,\w+)*:(.*)$/m.exec(groups)?.[1]).map((group) =>
      ['quota', 'period']
        .map((part) => read('sys/fs/cgroup/cpu', group, `cpu.cfs_${part}_us`))
        .join(' '),
    ),
  ];
  const limits = quotas.map((text) => {
    const [quota = NaN, period = NaN] = text.split(' ').map(Number);
    return quota > 0 && period > 0 ? Math.ceil(quota / period) : Infinity;
  });
  return Math.min(cores, ...limits);
}

/** A control group and those above it, any of which may set the limit. */
function lineage(group = '/'): string[] {
  return group === dirname(group) ? [group] : [group, ...lineage(dirname(group))];
}
