import type { Command } from 'commander';
import { RingwayError } from '../errors.js';
import { type Key, keyFromText } from '../placement/key.js';
import { locatorFor } from '../planning/locator.js';
import { configOption, configSource } from './config-option.js';
import { keyLines } from './key-lines.js';
import { addHoldOptions, type HoldOptions, liveHoldsFor } from './live-holds.js';
import { writeBytes } from './output.js';

export function locateCommand(program: Command): void {
  const command = program
    .command('locate')
    .description("print each key's upstream, as KEY<tab>NAME; no upstream is contacted")
    .argument('[keys...]', 'read from standard input, one to a line, if none is given')
    .addOption(configOption())
    .option('--explain', 'add the fallback order, one name to a column');
  addHoldOptions(command).action(locate);
}

async function locate(
  given: string[],
  options: HoldOptions & { explain?: true },
  command: Command,
): Promise<void> {
  if (given.includes('')) command.error('error: an empty key has no upstream; see missingKey');
  const locator = await locatorFor(configSource(options.config).load());
  const live = await liveHoldsFor(locator, options);
  const anyActive = locator.members.some(({ mode }) => mode === 'active');
  if (!anyActive && !live) throw new RingwayError('no upstream is active, so no key has one');

  const names = locator.members.map(({ name }) => keyFromText(name));
  const byHash = (key: Key): string => {
    if (!anyActive) throw new RingwayError('no upstream is active, so only held keys have one');
    return options.explain
      ? keyFromText(locator.order(key).join('\t'))
      : names[locator.locate(key)]!;
  };
  const byHold = (key: Key, server: string): string => {
    const fallbacks = options.explain ? locator.order(key).filter((name) => name !== server) : [];
    return keyFromText([server, ...fallbacks].join('\t'));
  };

  for await (const keys of given.length > 0 ? [given.map(keyFromText)] : keyLines(process.stdin)) {
    const servers = await live?.servers(keys);
    const lines = keys.map((key, index) => {
      const server = servers?.[index];
      return `${key}\t${server ? byHold(key, server) : byHash(key)}\n`;
    });
    await writeBytes(lines.join(''));
  }
}
