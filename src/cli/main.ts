#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { codeOf, RingwayError } from '../errors.js';
import { VERSION } from '../version.js';

type Define = (program: Command) => void;

const COMMANDS = new Map<string, () => Promise<Define>>([
  ['start', async () => (await import('./start.js')).startCommand],
  ['demo', async () => (await import('./demo.js')).demoCommand],
  ['check', async () => (await import('./check.js')).checkCommand],
  ['locate', async () => (await import('./locate.js')).locateCommand],
  ['plan', async () => (await import('./plan.js')).planCommand],
  ['simulate', async () => (await import('./simulate.js')).simulateCommand],
  ['status', async () => (await import('./status.js')).statusCommand],
  ['drain', async () => (await import('./modes.js')).modeCommands],
  ['reload', async () => (await import('./reload.js')).reloadCommand],
  ['upgrade', async () => (await import('./upgrade.js')).upgradeCommand],
]);

const program = new Command('ringway')
  .description('A sticky load-balancing reverse proxy.')
  .version(VERSION)
  .showHelpAfterError('Add --help to see the usage.')
  .exitOverride();

// Only the command that was named is loaded, which is a good part of the time to start.
const named = COMMANDS.get(process.argv[2] ?? '');
for (const load of named ? [named] : COMMANDS.values()) (await load())(program);

for (const command of program.commands) {
  if (
    command.registeredArguments.length === 0 &&
    command.options.some(({ short }) => short === '-c')
  )
    command.showHelpAfterError('A config file goes after -c. Add --help to see the usage.');
}

// A reader such as `head` may leave early, which is no failure.
process.stdout.on('error', () => undefined);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else if (error instanceof RingwayError) {
    console.error(error.message);
    process.exitCode = 1;
  } else if (codeOf(error) !== 'EPIPE') {
    throw error;
  }
}
