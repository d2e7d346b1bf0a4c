// node bench/chart.js: draws docs/images/throughput.svg from the last run of `npm run bench`.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { limitedByLoad, RESULTS } from './support/report.js';

const { get } = JSON.parse(
  readFileSync(process.argv[2] ?? join(RESULTS, 'throughput.json'), 'utf8'),
).scenarios;
const rows = get.toSorted((a, b) => a.cpuMicroseconds - b.cpuMicroseconds);
const [WIDTH, ROW, TOP, BAR] = [760, 30, 44, 215];
const height = TOP + rows.length * ROW + 10;

function panel(x, title, field) {
  const most = Math.max(...rows.map((row) => row[field]));
  const bars = rows.map((row, index) => {
    const [y, width] = [TOP + index * ROW, Math.round((row[field] / most) * BAR)];
    const limited = field === 'rate' && limitedByLoad(row) ? ' or more' : '';
    return `<rect x="${x}" y="${y}" width="${width}" height="20" rx="3" fill="${row.name === 'Ringway' ? '#1f62c4' : '#aab4c3'}"/>
<text x="${x + width + 6}" y="${y + 15}">${Math.round(row[field]).toLocaleString('en-US')}${limited}</text>`;
  });
  return [`<text x="${x}" y="28" font-weight="600">${title}</text>`, ...bars];
}

const names = rows.map(
  ({ name }, index) =>
    `<text x="122" y="${TOP + index * ROW + 15}" text-anchor="end">${name}</text>`,
);
writeFileSync(
  join(import.meta.dirname, '../docs/images/throughput.svg'),
  [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="system-ui, sans-serif" font-size="13" fill="#222">`,
    `<rect width="${WIDTH}" height="${height}" rx="8" fill="#fff"/>`,
    ...names,
    ...panel(132, 'Requests a second, on one core', 'rate'),
    ...panel(485, 'CPU µs a request (less is better)', 'cpuMicroseconds'),
    '</svg>\n',
  ].join('\n'),
);
