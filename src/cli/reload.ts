import type { Command } from 'commander';
import type { Reload } from '../api.js';
import { percent } from '../telemetry/percent.js';
import { AdminClient, adminCommand, type AdminOptions } from './admin-client.js';
import { describePlan } from './plan-text.js';

export function reloadCommand(program: Command): void {
  adminCommand(program, 'reload', 'have a running proxy read its file again, and show what moved')
    .option('--json', "print the API's answer")
    .action(async (options: AdminOptions & { json?: true }) => {
      const reload = await new AdminClient(options).call<Reload>('POST', '/api/reload');
      console.log(
        options.json ? JSON.stringify(reload, null, 2) : `Reloaded. ${describePlan(reload)}`,
      );
      const outcomes = reload.pools?.map(
        ({ name, plan }) => [` in the pool ${name}`, plan] as const,
      );
      for (const [where, plan] of outcomes ?? [['', reload]]) {
        const { down = [], movedNow = 0 } = (plan ?? {}) as Partial<Reload>;
        if (down.length > 0)
          console.error(
            `Down${where}: ${down.join(', ')}. Allowing for that, ${percent(movedNow)} of keys have moved.`,
          );
      }
      for (const caution of reload.cautions ?? []) console.error(`Warning: ${caution}`);
      if (reload.restartNeeded.length > 0) {
        console.error(
          `A change to ${reload.restartNeeded.join(', ')} needs a restart, and has not been applied.`,
        );
      }
    });
}
