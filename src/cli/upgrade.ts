import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { Upgrade } from '../api.js';
import { loadAdminSection } from '../config/load.js';
import { codeOf, messageOf, RingwayError } from '../errors.js';
import { stateFolderOf } from '../state/location.js';
import { askOwner } from '../state/lock.js';
import { AdminClient, adminCommand, type AdminOptions } from './admin-client.js';
import { configSource, DEFAULT_FILE } from './config-option.js';

export function upgradeCommand(program: Command): void {
  adminCommand(
    program,
    'upgrade',
    'replace a running proxy with the installed version, on the same sockets and state',
  ).action(async (options: AdminOptions) => {
    const { pid, version } = await upgrade(options);
    console.log(
      `Ringway ${version} has taken over as process ${pid}. The old one is finishing its requests.`,
    );
  });
}

/** The state folder comes first: it finds a proxy that has no admin API, or has it elsewhere. */
async function upgrade(options: AdminOptions): Promise<Upgrade> {
  const file = options.config ?? (existsSync(DEFAULT_FILE) ? DEFAULT_FILE : undefined);
  if (options.admin === undefined && file !== undefined) {
    const outcome = await throughFolder(file);
    if (!(outcome instanceof RingwayError)) return outcome;
    if (!loadAdminSection(file, { env: process.env })) throw outcome;
  }
  return new AdminClient(options).call<Upgrade>('POST', '/api/upgrade');
}

/** Returns an error if no proxy was asked, and throws one if the upgrade failed. */
async function throughFolder(file: string): Promise<Upgrade | RingwayError> {
  let folder: string | undefined;
  try {
    folder = stateFolderOf(configSource(file).load());
  } catch (error) {
    // It may only lack variables or files that the proxy has, and this user has not.
    if (error instanceof RingwayError) return error;
    throw error;
  }
  try {
    const reply = folder === undefined ? undefined : await askOwner(folder, { upgrade: true });
    if (reply) return reply.answer as Upgrade;
  } catch (error) {
    if (error instanceof RingwayError) throw error;
    if (codeOf(error) !== 'ENOENT')
      return new RingwayError(`cannot reach the proxy through ${folder!}: ${messageOf(error)}`);
  }
  return new RingwayError(
    "no running proxy was found: the config has no admin section, and no proxy has its state folder. Send the proxy's process SIGUSR2 instead",
  );
}
