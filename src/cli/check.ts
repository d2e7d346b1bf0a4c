import type { Command } from 'commander';
import { loadConfig } from '../config/load.js';
import { printConfig } from '../config/print.js';
import { configOption, DEFAULT_FILE } from './config-option.js';

export function checkCommand(program: Command): void {
  program
    .command('check')
    .description('report every mistake in a config file')
    .addOption(configOption())
    .option('--print', 'write the resolved settings as JSON, with secrets masked')
    .action(({ config: file = DEFAULT_FILE, print }: { config?: string; print?: true }) => {
      const config = loadConfig(file, { env: process.env });
      console.log(print ? printConfig(config) : `${file} is valid`);
    });
}
