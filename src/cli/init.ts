import { existsSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { type Command, Option } from 'commander';
import { upstreamUrl } from '../config/addresses.js';
import { apply } from '../config/format.js';
import { loadConfig } from '../config/load.js';
import { Report } from '../config/problems.js';
import { didYouMean } from '../config/suggest.js';
import { codeOf, messageOf, RingwayError } from '../errors.js';
import { warnOf } from './check.js';
import { DEFAULT_FILE, keyOption } from './config-option.js';
import { APPS, firstConfig, type Server, type Wishes } from './first-config.js';
import { table } from './output.js';

interface Options {
  config: string;
  app?: string;
  key?: string[];
  listen?: string;
}

const NAMES = Object.keys(APPS);

export function initCommand(program: Command): void {
  program
    .command('init')
    .description(`write a ${DEFAULT_FILE} that is right for your kind of app`)
    .argument(
      '[servers...]',
      "your app's servers, each a port, host:port or a URL, perhaps after NAME=",
    )
    .addOption(new Option('--app <name>', 'the kind of app').choices(NAMES))
    .addOption(keyOption().conflicts('app'))
    .option('--listen <address>', 'a port, or host:port')
    .option('-c, --config <file>', 'the file to write', DEFAULT_FILE)
    .action(init);
}

async function init(given: string[], { config: file, app, key, listen }: Options): Promise<void> {
  if (existsSync(file)) throw alreadyThere(file);
  const known = { app: key ? 'other' : app, servers: given.flatMap(wordsOf).map(readServer) };
  const onTerminal = process.stdin.isTTY && process.stdout.isTTY;
  const wishes = onTerminal ? await askForTheRest(known) : { ...known, app: known.app ?? 'other' };
  const text = firstConfig({ ...wishes, key, listen });
  try {
    writeFileSync(file, text, { flag: 'wx' });
  } catch (error) {
    if (codeOf(error) === 'EEXIST') throw alreadyThere(file);
    throw new RingwayError(`cannot write ${file}: ${messageOf(error)}`);
  }
  warnOf(loadConfig(file));

  const start = [
    process.env.npm_command === 'exec' && 'npx',
    'ringway start',
    file !== DEFAULT_FILE && quoted(file),
  ];
  const edit = wishes.servers.length === 0 ? 'Put your own servers under "upstreams". Then' : 'Now';
  console.log(`Wrote ${file}${key ? '' : `, for ${APPS[wishes.app]!}`}. ${edit} run:\n`);
  console.log(`  ${start.filter(Boolean).join(' ')}`);
}

function alreadyThere(file: string): RingwayError {
  return new RingwayError(
    `${file} is there already, and is left as it is. To write another file, add -c FILE`,
  );
}

function quoted(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

function wordsOf(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

function readServer(text: string): Server {
  if (NAMES.includes(text))
    throw new RingwayError(
      `for that kind of app, write --app ${text}. For a server of that name, add its port`,
    );
  const [, name, address = ''] = /^(?:([\w.-]+)=)?(.*)$/s.exec(text)!;
  const url = /^:?\d+$/.test(address) ? `127.0.0.1:${address.replace(':', '')}` : address;
  const report = new Report('a server');
  apply(upstreamUrl, url, { path: '', folder: '.', report });
  report.throwIfAny();
  return { name, url: /^(\w+:\/\/|unix:|\.*\/)/.test(url) ? url : `http://${url}` };
}

function readApp(answer: string): string {
  const app = NAMES.find((name, index) => [name, `${index + 1}`].includes(answer || 'other'));
  if (app !== undefined) return app;
  throw new RingwayError(didYouMean(answer, NAMES) ?? 'Give a number or a name from the list.');
}

function readServers(answer: string): Server[] {
  const servers = wordsOf(answer);
  if (servers.length === 0) throw new RingwayError('Give at least one.');
  return servers.map(readServer);
}

async function askForTheRest({
  app,
  servers,
}: Partial<Wishes> & Pick<Wishes, 'servers'>): Promise<Wishes> {
  const terminal = createInterface({ input: process.stdin, output: process.stdout });
  const answers = terminal[Symbol.asyncIterator]();
  async function ask<T>(question: string, read: (answer: string) => T): Promise<T> {
    for (terminal.setPrompt(question); ;) {
      terminal.prompt();
      const answer = await answers.next();
      if (answer.done) throw new RingwayError('\nNothing was written.');
      try {
        return read(answer.value.trim());
      } catch (error) {
        console.log(messageOf(error));
      }
    }
  }
  try {
    if (app === undefined) {
      console.log(
        table(
          NAMES.map((name, index) => [`${index + 1}`, name, APPS[name]!]),
          'rll',
        ),
      );
      app = await ask('\nWhat kind of app is it? [other] ', readApp);
    }
    if (servers.length === 0)
      servers = await ask('Where are its servers? (as in: 3001 3002 10.0.0.5:3000) ', readServers);
    return { app, servers };
  } finally {
    terminal.close();
  }
}
