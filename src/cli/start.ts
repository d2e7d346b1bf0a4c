import type { Command } from 'commander';
import { loadConfig, resolveConfig } from '../config/load.js';
import type { Overrides } from '../config/section.js';
import { configOption, DEFAULT_FILE } from './config-option.js';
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

async function start(options: Options): Promise<void> {
  const overrides = { env: process.env, flags: flagsOf(options) };
  const fileless = options.upstream !== undefined || Boolean(process.env.RINGWAY_UPSTREAMS);
  const file = options.config ?? (fileless ? undefined : DEFAULT_FILE);
  const config = file === undefined ? resolveConfig({}, overrides) : loadConfig(file, overrides);

  const stopped = stopSignal();
  const { Controller } = await import('../runtime/controller.js');
  const controller = new Controller(config);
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
