import type { Command } from 'commander';
import type { Overrides } from '../config/resolve.js';
import { ignore } from '../errors.js';
import type { Controller } from '../runtime/controller.js';
import { configSource, fileCommand, keyOption, namedFile, repeatable } from './config-option.js';
import { exitSoon, stopSignal } from './signals.js';

interface Options {
  listen?: string;
  upstream?: string[];
  key?: string[];
}

export function startCommand(program: Command): void {
  fileCommand(program, 'start', 'run the proxy')
    .option('--listen <address>', 'a port, or host:port')
    .option(
      '--upstream <url>',
      'an upstream; repeat it for more, and no file is needed',
      repeatable,
    )
    .addOption(keyOption())
    .action(start);
}

async function start(_: unknown, options: Options, command: Command): Promise<void> {
  const source = configSource(namedFile(command), flagsOf(options));
  if (source.file === undefined && !options.key && !process.env.RINGWAY_KEY) {
    command.error(
      'error: without a config file, give the key too, as in --key header:X-Session-Id',
    );
  }

  const stopped = stopSignal();
  // Before anything slow, since by default these signals end the process.
  let controller: Controller | undefined;
  // A failure is in the log and the status already.
  process.on('SIGHUP', () => void controller?.reload('SIGHUP').catch(ignore));
  process.on('SIGUSR2', () => void controller?.upgrade('SIGUSR2').catch(ignore));
  const { Service } = await import('../runtime/service.js');
  const service = new Service();
  try {
    controller = new (await import('../runtime/controller.js')).Controller(source, service);
    await controller.start();
  } catch (error) {
    await service.failed(error);
    throw error;
  }
  await Promise.race([stopped, controller.replaced]);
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
