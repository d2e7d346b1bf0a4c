#!/usr/bin/env node
import { CommanderError } from 'commander';
import { codeOf, RingwayError } from '../errors.js';
import { programFor } from './program.js';

const program = await programFor(process.argv[2]);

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
