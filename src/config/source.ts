import { once } from 'node:events';
import { statSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { freeze, loadConfig } from './load.js';
import { ConfigError, type Problem } from './problems.js';
import type { Overrides } from './resolve.js';
import type { Config } from './schema.js';

/** About 200 upstreams. A smaller file is read in less time than a thread takes to start. */
const LARGE_FILE = 12 * 1024;

/** Where a config comes from, so that it can be read again. */
export interface ConfigSource {
  readonly file?: string;
  /** Throws, or rejects, with a ConfigError. */
  readonly load: () => Config;
  /** The same while requests are being served, which it must not hold up. */
  readonly reload: () => Promise<Config>;
}

export function settingsSource(load: () => Config): ConfigSource {
  return { load, reload: () => Promise.resolve().then(load) };
}

export function fileSource(file: string, overrides: Overrides): ConfigSource {
  const load = (): Config => loadConfig(file, overrides);
  return {
    file,
    load,
    reload: async () => (isLarge(file) ? loadInThread(file, overrides) : load()),
  };
}

function isLarge(file: string): boolean {
  try {
    return statSync(file).size > LARGE_FILE;
  } catch {
    return false; // Loading it will say what is wrong.
  }
}

async function loadInThread(file: string, { env, flags }: Overrides): Promise<Config> {
  const workerData = { file, overrides: { env: { ...env }, flags } };
  const thread = new Worker(new URL('load-thread.js', import.meta.url), {
    workerData,
    execArgv: [],
  });
  const [result] = (await once(thread, 'message')) as [Config | Problem[]];
  if (Array.isArray(result)) throw new ConfigError(result);
  return freeze(result);
}
