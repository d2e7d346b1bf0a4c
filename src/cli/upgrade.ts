import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { Upgrade } from '../api.js';
import { RingwayError } from '../errors.js';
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

/** A proxy that has no admin API can still be reached through its state folder. */
async function upgrade(options: AdminOptions): Promise<Upgrade> {
  const fromFile =
    options.admin === undefined && (options.config !== undefined || existsSync(DEFAULT_FILE));
  const config = fromFile ? configSource(options.config).load() : undefined;
  const folder = config && stateFolderOf(config);
  const reply = folder && existsSync(folder) && (await askOwner(folder, { upgrade: true }));
  if (reply) return reply.answer as Upgrade;
  if (config?.admin !== null) return new AdminClient(options).call<Upgrade>('POST', '/api/upgrade');
  throw new RingwayError(
    "no running proxy was found: the config has no admin section, and no proxy has its state folder. Send the proxy's process SIGUSR2 instead",
  );
}
