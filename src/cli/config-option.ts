import { Option } from 'commander';

export const DEFAULT_FILE = 'ringway.yaml';

export function configOption(): Option {
  return new Option('-c, --config <file>', `the config file (default: ${DEFAULT_FILE})`);
}
