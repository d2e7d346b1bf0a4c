import type { Command } from 'commander';
import type { Overrides } from '../config/resolve.js';
import { configOption, configSource } from './config-option.js';
import { exitSoon, stopSignal } from './signals.js';

interface Options {
  config?: string;
  listen?: string;
  upstream?: string[];
  key?: string[];
}

const repeatable = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function startCommand(program: Command): void {
  program
    .command('start')
    .description('run the proxy')
    .addOption(configOption())
    .option('--listen <address>', 'a port, or host:port')
    .option(
      '--upstream <url>',
      'an upstream; repeat it for more, and no file is needed',
      repeatable,
    )
    .option('--key <source>', 'such as header:X-Session-Id, cookie:sid or path', repeatable)
    .action(start);
}

async function start(options: Options, command: Command): Promise<void> {
  const source = configSource(options.config, flagsOf(options));
  if (source.file === undefined && !options.key && !process.env.RINGWAY_KEY) {
    command.error(
      'error: without a config file, give the key too, as in --key header:X-Session-Id',
    );
  }

  const stopped = stopSignal();
  const { Controller } = await import('../runtime/controller.js');
  const controller = new Controller(source);
  // A failed reload is in the log and the status already.
  process.on('SIGHUP', () => void controller.reload('SIGHUP').catch(() => undefined));
  await controller.start();
  await stopped;
  await controller.close();
  exitSoon();
}

function flagsOf({ listen, upstream, key }: Options): Overrides['flags'] {
  return {
    ...(listen !== undefined && { listen: { flag: '--listen', value: listen } }),
    ...(upstream && { upstreams: { flag: '--upstream', value: upstream } }),
    ...(key && { key: { flag: '--key', value: key } }),
  };
}
