import type { Command } from 'commander';
import { printConfig } from '../config/print.js';
import { cautionsFor, expiryCautions } from '../config/warnings.js';
import { configOption, configSource } from './config-option.js';

export function checkCommand(program: Command): void {
  program
    .command('check')
    .description('report every mistake in a config file')
    .addOption(configOption())
    .option('--print', 'write the resolved settings as JSON, with secrets masked')
    .action((options: { config?: string; print?: true }) => {
      const { file = 'the config', load } = configSource(options.config);
      const config = load();
      const cautions = [...cautionsFor(config), ...expiryCautions(config, Date.now())];
      for (const { setting, message } of cautions) console.error(`Warning: ${setting}: ${message}`);
      console.log(options.print ? printConfig(config) : `${file} is valid`);
    });
}
