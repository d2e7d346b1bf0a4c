import { Option } from 'commander';
import { resolveConfig } from '../config/load.js';
import type { Overrides } from '../config/resolve.js';
import { type ConfigSource, fileSource, settingsSource } from '../config/source.js';

export const DEFAULT_FILE = 'ringway.yaml';

export function configOption(): Option {
  return new Option('-c, --config <file>', `the config file (default: ${DEFAULT_FILE})`);
}

/** The named file, or the default one unless a flag or a variable gives the upstreams. */
export function configSource(named: string | undefined, flags?: Overrides['flags']): ConfigSource {
  const overrides = { env: process.env, flags };
  const fileless = flags?.upstreams !== undefined || Boolean(process.env.RINGWAY_UPSTREAMS);
  const file = named ?? (fileless ? undefined : DEFAULT_FILE);
  return file === undefined
    ? settingsSource(() => resolveConfig({}, overrides))
    : fileSource(file, overrides);
}
