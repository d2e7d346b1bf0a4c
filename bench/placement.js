// npm run bench:placement -- [--quick]
import { execFileSync } from 'node:child_process';
import { ALGORITHM_NAMES, buildPlacement, DEFAULT_HASH } from '../dist/placement/algorithms.js';
import { timeLookups } from '../dist/planning/simulate.js';
import { keys } from '../test/support/client.js';
import { median, printTable, readOptions, saveResults } from './support/report.js';

const options = readOptions({ one: { type: 'string' } });
const SIZES = options.quick ? [10] : [10, 100, 1000];
const RUNS = options.quick ? 1 : 3;

function measure(algorithm, size) {
  const members = keys(size, 'app').map((name) => ({ name, weight: 1 }));
  const start = performance.now();
  const placement = buildPlacement(members, { ...DEFAULT_HASH, algorithm });
  return {
    buildMs: performance.now() - start,
    lookupNs: timeLookups(placement),
    bytes: placement.bytes,
  };
}

if (options.one) {
  const [algorithm, size] = options.one.split(',');
  console.log(JSON.stringify(measure(algorithm, Number(size))));
} else {
  // Each in a new process, as in a proxy: its build is cold, and its lookup sees one algorithm.
  const rows = ALGORITHM_NAMES.flatMap((algorithm) =>
    SIZES.map((size) => {
      const runs = keys(RUNS).map(() =>
        JSON.parse(
          execFileSync(process.execPath, [import.meta.filename, '--one', `${algorithm},${size}`]),
        ),
      );
      process.stdout.write('.');
      const middle = (field) => median(runs.map((run) => run[field]));
      return {
        algorithm,
        size,
        lookupNs: middle('lookupNs'),
        buildMs: middle('buildMs'),
        bytes: middle('bytes'),
      };
    }),
  );
  printTable(`\nMedians of ${RUNS} processes`, [
    ['', 'upstreams', 'lookup ns', 'build ms', 'KiB'],
    ...rows.map((row) => [
      row.algorithm,
      row.size,
      row.lookupNs.toFixed(0),
      row.buildMs.toFixed(1),
      Math.ceil(row.bytes / 1024),
    ]),
  ]);
  saveResults('placement', options, { rows });
}
