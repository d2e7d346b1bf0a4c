// npm run bench:placement -- [--quick]
import { execFileSync } from 'node:child_process';
import { ALGORITHM_NAMES, buildPlacement, DEFAULT_HASH } from '../dist/placement/algorithms.js';
import { timeLookups } from '../dist/planning/simulate.js';
import { keys } from '../test/support/client.js';
import { median, printTable, readOptions, saveResults } from './support/report.js';

const options = readOptions({ one: { type: 'string' } });
const SIZES = options.quick ? [10] : [10, 100, 1000];
const RUNS = options.quick ? 1 : 9;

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
  const cases = ALGORITHM_NAMES.flatMap((algorithm) =>
    SIZES.map((size) => ({ algorithm, size, runs: [] })),
  );
  // They take turns, so that a slow spell of the machine falls on all alike.
  for (let run = 0; run < RUNS; run++) {
    for (const { algorithm, size, runs } of cases) {
      runs.push(
        JSON.parse(
          execFileSync(process.execPath, [import.meta.filename, '--one', `${algorithm},${size}`]),
        ),
      );
      process.stdout.write('.');
    }
  }
  const rows = cases.map(({ algorithm, size, runs }) => {
    const all = (field) => runs.map((run) => run[field]);
    return {
      algorithm,
      size,
      lookupNs: median(all('lookupNs')),
      bestLookupNs: Math.min(...all('lookupNs')),
      buildMs: median(all('buildMs')),
      bytes: runs[0].bytes,
    };
  });
  printTable(`\nMedians of ${RUNS} processes`, [
    ['', 'upstreams', 'lookup ns', 'at best', 'build ms', 'KiB'],
    ...rows.map((row) => [
      row.algorithm,
      row.size,
      row.lookupNs.toFixed(0),
      row.bestLookupNs.toFixed(0),
      row.buildMs.toFixed(1),
      Math.ceil(row.bytes / 1024),
    ]),
  ]);
  saveResults('placement', options, { rows });
}
