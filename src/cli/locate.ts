import type { Command } from 'commander';
import { RingwayError } from '../errors.js';
import { type Key, keyFromText } from '../placement/key.js';
import { locatorFor } from '../planning/locator.js';
import { configOption, configSource } from './config-option.js';
import { keyLines } from './key-lines.js';
import { writeBytes } from './output.js';

export function locateCommand(program: Command): void {
  program
    .command('locate')
    .description("print each key's upstream, as KEY<tab>NAME; no upstream is contacted")
    .argument('[keys...]', 'read from standard input, one to a line, if none is given')
    .addOption(configOption())
    .option('--explain', 'add the fallback order, one name to a column')
    .action(locate);
}

async function locate(
  given: string[],
  options: { config?: string; explain?: true },
  command: Command,
): Promise<void> {
  if (given.includes('')) command.error('error: an empty key has no upstream; see missingKey');
  const locator = await locatorFor(configSource(options.config).load());
  if (!locator.members.some(({ mode }) => mode === 'active')) {
    throw new RingwayError('no upstream is active, so no key has one');
  }
  const names = locator.members.map(({ name }) => keyFromText(name));
  const answer = options.explain
    ? (key: Key): string => keyFromText(locator.order(key).join('\t'))
    : (key: Key): string => names[locator.locate(key)]!;

  for await (const keys of given.length > 0 ? [given.map(keyFromText)] : keyLines(process.stdin)) {
    await writeBytes(keys.map((key) => `${key}\t${answer(key)}\n`).join(''));
  }
}
