import { Command } from 'commander';
import { VERSION } from '../version.js';
import { examplesFor } from './examples.js';

type Define = (program: Command) => void;

const COMMANDS = new Map<string, () => Promise<Define>>([
  ['init', async () => (await import('./init.js')).initCommand],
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
  ['completion', async () => (await import('./completion.js')).completionCommand],
]);

/** What people guess that a command is called. */
const GUESSES: Readonly<Record<string, readonly string[]>> = {
  enable: ['undrain', 'uncordon', 'resume', 'ready'],
  start: ['run', 'serve'],
  check: ['validate', 'test', 'configtest', 'lint'],
  status: ['stats', 'list', 'ls'],
};

/** Only the command that was named is loaded, which is a good part of the time to start. */
export async function programFor(named = ''): Promise<Command> {
  const program = new Command('ringway')
    .description('A sticky load-balancing reverse proxy. To begin, run: ringway init')
    .version(VERSION)
    .showHelpAfterError('Add --help to see the usage.')
    .exitOverride();

  const only = named === 'completion' ? undefined : COMMANDS.get(named);
  for (const load of only ? [only] : COMMANDS.values()) (await load())(program);

  for (const command of program.commands) {
    command.addHelpText('after', examplesFor(command.name()));
    if (
      command.registeredArguments.length === 0 &&
      command.options.some(({ short }) => short === '-c')
    )
      command.showHelpAfterError('A config file goes after -c. Add --help to see the usage.');
  }

  const meant = Object.keys(GUESSES).find((ours) => GUESSES[ours]!.includes(named));
  if (meant !== undefined) {
    program.on('command:*', ([, ...rest]: string[], flags: string[]) => {
      const call = ['ringway', meant, ...rest, ...flags].join(' ');
      program.error(`error: Ringway calls this "${meant}". Run: ${call}`);
    });
  }
  return program;
}
