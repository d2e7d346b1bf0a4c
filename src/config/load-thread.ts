// Runs in a thread of its own, and posts back a large file's config or its problems.
import { parentPort, workerData } from 'node:worker_threads';
import { loadConfig } from './load.js';
import { ConfigError } from './problems.js';
import type { Overrides } from './resolve.js';

const { file, overrides } = workerData as { file: string; overrides: Overrides };
try {
  parentPort!.postMessage(loadConfig(file, overrides));
} catch (error) {
  if (!(error instanceof ConfigError)) throw error;
  parentPort!.postMessage(error.problems);
}
