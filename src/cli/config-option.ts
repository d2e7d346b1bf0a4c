import { existsSync } from 'node:fs';
import { InvalidArgumentError, Option } from 'commander';
import type { Format, Site } from '../config/format.js';
import { resolveConfig } from '../config/load.js';
import type { Overrides } from '../config/resolve.js';
import { type ConfigSource, fileSource, settingsSource } from '../config/source.js';

export const DEFAULT_FILE = 'ringway.yaml';

export function configOption(): Option {
  return new Option('-c, --config <file>', `the config file (default: ${DEFAULT_FILE})`);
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
  return file === undefined
    ? settingsSource(() => resolveConfig({}, overrides))
    : fileSource(file, overrides);
}
