import { closeSync, openSync, readFileSync } from 'node:fs';
import { devNull } from 'node:os';
import { codeOf } from '../errors.js';

let limit: number | undefined;

/** How many files and sockets this process may have open. Infinity where the system does not say. */
export function descriptorLimit(): number {
  return (limit ??= Number(readLimit()) || Infinity);
}

/** Those of them that are left for connections, beside Node's own, the log and the probes. */
export function descriptorsForTraffic(): number {
  return descriptorLimit() - Math.min(64, descriptorLimit() / 3);
}

function readLimit(): unknown {
  try {
    return /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
  } catch {
    const report = process.report.getReport() as {
      userLimits?: { open_files?: { soft: unknown } };
    };
    return report.userLimits?.open_files?.soft;
  }
}

export function hasFreeDescriptors(count: number): boolean {
  const files: number[] = [];
  try {
    while (files.length < count) files.push(openSync(devNull, 'r'));
    return true;
  } catch (error) {
    return codeOf(error) !== 'EMFILE' && codeOf(error) !== 'ENFILE';
  } finally {
    for (const file of files) closeSync(file);
  }
}
