import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { table } from '../../dist/cli/output.js';
import { MACHINE } from './machine.js';

export const RESULTS = join(import.meta.dirname, '../results');

/** Every benchmark takes --quick, which only checks that it works. */
export function readOptions(more = {}) {
  return parseArgs({ options: { quick: { type: 'boolean', default: false }, ...more } }).values;
}

export function quantile(values, fraction) {
  const sorted = Float64Array.from(values).sort();
  const at = (sorted.length - 1) * fraction;
  return sorted[Math.floor(at)] + (sorted[Math.ceil(at)] - sorted[Math.floor(at)]) * (at % 1);
}

export const median = (values) => quantile(values, 0.5);

/** The proxy had time to spare, and the core that makes the load had less. */
export const limitedByLoad = ({ proxyBusy, loadBusy }) => proxyBusy < 0.9 && loadBusy > proxyBusy;

export function printTable(title, rows) {
  console.log(
    `\n${title}\n\n${table(
      rows.map((row) => row.map(String)),
      `l${'r'.repeat(20)}`,
    )}\n`,
  );
}

export function saveResults(name, options, results) {
  mkdirSync(RESULTS, { recursive: true });
  const file = join(RESULTS, `${name}${options.quick ? '-quick' : ''}.json`);
  writeFileSync(
    file,
    JSON.stringify({ date: new Date(), machine: MACHINE, options, ...results }, null, 2),
  );
  console.log(`Written to ${file}`);
}
