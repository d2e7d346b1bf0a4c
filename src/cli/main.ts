#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { codeOf, RingwayError } from '../errors.js';
import { VERSION } from '../version.js';
import { checkCommand } from './check.js';
import { demoCommand } from './demo.js';
import { locateCommand } from './locate.js';
import { modeCommands } from './modes.js';
import { planCommand } from './plan.js';
import { reloadCommand } from './reload.js';
import { simulateCommand } from './simulate.js';
import { startCommand } from './start.js';
import { statusCommand } from './status.js';

const program = new Command('ringway')
  .description('A sticky load-balancing reverse proxy.')
  .version(VERSION)
  .showHelpAfterError('Add --help to see the usage.')
  .exitOverride();

for (const define of [
  startCommand,
  demoCommand,
  checkCommand,
  locateCommand,
  planCommand,
  simulateCommand,
  statusCommand,
  modeCommands,
  reloadCommand,
])
  define(program);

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
