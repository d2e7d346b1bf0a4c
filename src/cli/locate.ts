import { type Command, Option } from 'commander';
import { poolIn } from '../config/site.js';
import { RingwayError } from '../errors.js';
import { type Key, keyFromText } from '../placement/key.js';
import { locatorFor } from '../planning/locator.js';
import { configOption, configSource, poolOption } from './config-option.js';
import { explainUrl } from './locate-url.js';
import { keyLines } from './key-lines.js';
import { addHoldOptions, type HoldOptions, liveHoldsFor } from './live-holds.js';
import { writeBytes } from './output.js';

export function locateCommand(program: Command): void {
  const command = program
    .command('locate')
    .description("print each key's upstream, as KEY<tab>NAME; no upstream is contacted")
    .argument('[keys...]', 'read from standard input, one to a line, if none is given')
    .addOption(configOption())
    .addOption(poolOption())
    .addOption(
      new Option(
        '--url <url>',
        'say which pool this goes to and why, and place any keys there',
      ).conflicts('pool'),
    )
    .option('--explain', 'add the fallback order, one name to a column');
  addHoldOptions(command).action(locate);
}

async function locate(
  given: string[],
  options: HoldOptions & { explain?: true; url?: string },
  command: Command,
): Promise<void> {
  if (given.includes('')) command.error('error: an empty key has no upstream; see missingKey');
  const site = configSource(options.config).load();
  const found = options.url === undefined ? undefined : explainUrl(site, options.url);
  if (found && given.length === 0) return console.log(found.text);
  if (found) console.error(found.text);
  const [pool, config] = poolIn(site, found?.pool ?? options.pool, '--pool or --url');
  const locator = await locatorFor(config);
  const live = await liveHoldsFor(locator, { ...options, pool });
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
