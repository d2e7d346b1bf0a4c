import { existsSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Format, Site } from '../config/format.js';
import { resolveConfig } from '../config/load.js';
import type { Overrides } from '../config/resolve.js';
import { type ConfigSource, fileSource, settingsSource } from '../config/source.js';
import { RingwayError } from '../errors.js';

export const DEFAULT_FILE = 'ringway.yaml';

export function configOption(): Option {
  return new Option('-c, --config <file>', `the config file (default: ${DEFAULT_FILE})`);
}

/** Defines a command whose subject is a config file, so that `-c` may be left out. */
export function fileCommand(program: Command, name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .argument('[file]', 'the same as -c')
    .addOption(configOption());
}

export function namedFile(command: Command): string | undefined {
  const [file] = command.args;
  const { config } = command.opts<{ config?: string }>();
  if (file !== undefined && config !== undefined)
    command.error('error: name one config file, either alone or after -c');
  return file ?? config;
}

export const repeatable = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function keyOption(): Option {
  return new Option('--key <source>', 'such as header:X-Session-Id, cookie:sid or path').argParser(
    repeatable,
  );
}

export function poolOption(): Option {
  return new Option('--pool <name>', 'the pool, if the config has several');
}

/** Reads a flag's value as the config file would read a single value. */
export function flagIn<T>(format: Format<T, unknown>): (text: string) => T {
  return (text) => {
    try {
      return format(text, {} as Site);
    } catch {
      throw new InvalidArgumentError(`It takes ${format.allowed}.`);
    }
  };
}

/** The named file, or the default one unless a flag or a variable gives the upstreams. */
export function configSource(named: string | undefined, flags?: Overrides['flags']): ConfigSource {
  const overrides = { env: process.env, flags };
  const fileless = flags?.upstreams !== undefined || Boolean(process.env.RINGWAY_UPSTREAMS);
  const file = named ?? (fileless ? undefined : DEFAULT_FILE);
  // A flag is typed on purpose, but a variable may have been set long ago, or by someone else.
  if (file === undefined && flags?.upstreams === undefined && existsSync(DEFAULT_FILE)) {
    console.error(
      `Warning: ${DEFAULT_FILE} is not read, since RINGWAY_UPSTREAMS is set. To use both, add -c ${DEFAULT_FILE}`,
    );
  }
  if (named === undefined && file !== undefined && !existsSync(file)) {
    const hint = existsSync('ringway.yml')
      ? 'For ringway.yml, add -c ringway.yml'
      : 'Write one with "ringway init", or name another with -c';
    throw new RingwayError(`${file}: cannot be read: there is no such file. ${hint}`);
  }
  return file === undefined
    ? settingsSource(() => resolveConfig({}, overrides))
    : fileSource(file, overrides);
}
