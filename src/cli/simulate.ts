import { type Command, InvalidArgumentError } from 'commander';
import { loadConfig } from '../config/load.js';
import { poolIn } from '../config/site.js';
import { RingwayError } from '../errors.js';
import { DEFAULT_HASH, MAX_MEMBERS } from '../placement/algorithms.js';
import { locatorFor } from '../planning/locator.js';
import { simulate, type Simulation } from '../planning/simulate.js';
import { percent } from '../telemetry/percent.js';
import { DEFAULT_FILE, poolOption } from './config-option.js';
import { bar, count, table } from './output.js';

interface Options {
  upstreams: number;
  config?: string;
  pool?: string;
  keys: number;
  json?: true;
}

export function simulateCommand(program: Command): void {
  const command = program
    .command('simulate')
    .description("compare the algorithms, for a pool's size or for a config")
    .option('-n, --upstreams <count>', 'the size of the pool', between(2, MAX_MEMBERS), 10);
  command
    .addOption(
      command
        .createOption('-c, --config <file>', "use this config's names and weights")
        .conflicts('upstreams'),
    )
    .addOption(poolOption().conflicts('upstreams'))
    .option('--keys <count>', 'how many made-up keys to place', between(1000, 100_000_000), 500_000)
    .option('--json', 'print JSON, with shares as fractions')
    .action(run);
}

function between(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It takes a whole number from ${min} to ${max}.`);
  };
}

async function run({ upstreams, config, pool, keys, json }: Options): Promise<void> {
  const file = config ?? (pool === undefined ? undefined : DEFAULT_FILE);
  let members = Array.from({ length: upstreams }, (_, index) => ({
    name: `app-${index + 1}`,
    weight: 1,
  }));
  let hash = DEFAULT_HASH;
  if (file !== undefined) {
    const [, own] = poolIn(loadConfig(file, { env: process.env }), pool, '--pool');
    const locator = await locatorFor(own);
    const shares = locator.fairShares();
    members = locator.members
      .filter((_, index) => shares[index])
      .map(({ name, weight }) => ({ name, weight }));
    hash = locator.config.hash;
    if (members.length < 2)
      throw new RingwayError(`${file} has fewer than two upstreams that take keys`);
  }
  const simulation = simulate(members, hash, keys);
  console.log(json ? JSON.stringify(simulation, null, 2) : describe(simulation));
}

function describe({ upstreams, keys, ideal, algorithms, skipped, points }: Simulation): string {
  const trials = algorithms.map((trial) => [
    trial.algorithm,
    trial.fullest.toFixed(3),
    trial.deviation.toFixed(3),
    ...[trial.add, trial.eject, trial.remove].map(percent),
    `${count(Math.ceil(trial.bytes / 1024))} KiB`,
    `${count(Math.round(trial.lookupNanoseconds))} ns`,
    count(trial.keys),
  ]);
  const worst = Math.max(...points.map(({ fullest }) => fullest - 1));
  const rings = points.map(({ points, probes, fullest, deviation }) => [
    count(points),
    count(probes),
    fullest.toFixed(3),
    deviation.toFixed(3),
    bar((fullest - 1) / worst),
  ]);
  return `${count(upstreams)} upstreams. Every share is sampled from made-up keys.

${table(
  [
    ['algorithm', 'fullest', 'deviation', 'add', 'eject', 'remove', 'memory', 'lookup', 'keys'],
    ...trials,
    ['ideal (K/n)', '1.000', '0.000', ...[ideal.add, ideal.eject, ideal.remove].map(percent)],
  ],
  'lrrrrrrrr',
)}
${skipped.map(({ algorithm, reason }) => `${algorithm} is left out: ${reason}\n`).join('')}
fullest, deviation: an upstream's keys over its fair share, at most and as a standard deviation.
add, eject, remove: the keys that move when one joins, fails, or leaves the middle of the list.

The ring's balance against its points, over ${count(keys)} keys:

${table([['points', 'probes', 'fullest', 'deviation', ''], ...rings], 'rrrrl')}`;
}
