import type { Command } from 'commander';
import { expiryCautions } from '../config/cautions.js';
import { printConfig } from '../config/print.js';
import { describeOverruled, describeProblem } from '../config/problems.js';
import type { Config } from '../config/schema.js';
import { configSource, fileCommand, namedFile } from './config-option.js';

export function checkCommand(program: Command): void {
  fileCommand(program, 'check', 'report every mistake in a config file, and what may disappoint')
    .option('--print', 'write the resolved settings as JSON, with secrets masked')
    .action((_: unknown, { print }: { print?: true }, command: Command) => {
      const { file = 'the config', load } = configSource(namedFile(command));
      const config = load();
      warnOf(config);
      console.log(print ? printConfig(config) : `${file} is valid`);
    });
}

export function warnOf(config: Config): void {
  if (config.overruled.length > 0) console.error(describeOverruled(config.overruled));
  const expiring = expiryCautions(config, Date.now()).map((one) => ({ source: '', ...one }));
  for (const caution of [...config.cautions, ...expiring])
    console.error(`Warning: ${describeProblem(caution)}`);
}
