import test from 'ava';
import { createPlacement } from '../../dist/index.js';
import { keys } from '../support/client.js';
import { scratchFile } from '../support/files.js';
import { CLI, launch, ringway } from '../support/processes.js';

const settings = (count) => ({ key: 'ip', upstreams: keys(count, 'app') });
const configOf = (t, count, more) => scratchFile(t, { ...settings(count), ...more });

test('locate streams a million keys through a small heap', async (t) => {
  const input = `${keys(1_000_000, 'a-rather-long-session-identifier').join('\n')}\n`;
  const env = { NODE_OPTIONS: '--max-old-space-size=24' };
  const { code, stdout } = await ringway(t, ['locate', '-c', configOf(t, 4)], { input, env });
  const lines = stdout.trimEnd().split('\n');
  t.deepEqual([code, lines.length], [0, 1_000_000]);
  const [key, owner] = lines.at(-1).split('\t');
  t.is(owner, createPlacement(settings(4)).locate(key));
});

test('keys are read from lists as people save them', async (t) => {
  const file = configOf(t, 4);
  const { stdout } = await ringway(t, ['locate', '-c', file, 'a b', 'zoë', 'c']);
  const text = '\ufeffa b\r\n\r\n \nzoë\rc';
  for (const input of [text, Buffer.from(text, 'utf16le'), Buffer.from(text, 'utf16le').swap16()]) {
    t.is((await ringway(t, ['locate', '-c', file], { input })).stdout, stdout);
  }
  t.regex(
    (await ringway(t, ['locate', '-c', file], { input: 'x'.repeat(2 ** 21) })).stderr,
    /over 1 MiB/,
  );
});

test('a byte order mark anywhere but at the start is part of its key', async (t) => {
  const file = configOf(t, 4);
  const { stdout } = await ringway(t, ['locate', '-c', file, '\ufeffa', '\ufeffb', '\ufeffc']);
  const text = '\ufeff\ufeffa\n\ufeffb\n\ufeffc';
  for (const input of [text, Buffer.from(text, 'utf16le')])
    t.is((await ringway(t, ['locate', '-c', file], { input })).stdout, stdout);
  t.regex((await ringway(t, ['locate', '-c', file], { input: '\ufeffa' })).stdout, /^a\t/);
});

test('locate --explain adds the fallback order', async (t) => {
  const { stdout } = await ringway(t, ['locate', '--explain', '-c', configOf(t, 4), 'k']);
  t.is(stdout, `k\t${createPlacement(settings(4)).fallbackOrder('k').join('\t')}\n`);
});

test('plan prints bars, or JSON, and says that it sampled', async (t) => {
  const files = [configOf(t, 4), configOf(t, 5)];
  const { stdout } = await ringway(t, ['plan', ...files]);
  t.regex(stdout, /^(19|20)\.\d% of keys move\. .* is 20\.0%\.\nShares are sampled from 1,000,000/);
  t.regex(stdout, /^app-4 +0\.0% +(19|20)\.\d% +█+/m);
  t.regex(stdout, /^app-0 +app-4 +[45]\.\d%/m);
  const json = JSON.parse((await ringway(t, ['plan', ...files, '--json'])).stdout);
  t.like(json, { minimum: 0.2, sampled: true });
  t.true(Math.abs(json.moved - 0.2) < 0.01);
});

test("plan --keys --list names the user's keys that move", async (t) => {
  const users = keys(50, 'zoë');
  const list = scratchFile(t, `\ufeff${users.join('\r\n\r\n')}`, 'keys.txt');
  const [before, after] = [createPlacement(settings(4)), createPlacement(settings(5))];
  const { stdout } = await ringway(t, [
    'plan',
    configOf(t, 4),
    configOf(t, 5),
    '--keys',
    list,
    '--list',
  ]);
  const moving = users.filter((key) => after.locate(key) === 'app-4');
  t.true(moving.length > 0);
  t.is(stdout, moving.map((key) => `${key}\t${before.locate(key)}\tapp-4\n`).join(''));
});

test('--max-moved gates a deploy, and wrong calls exit 2', async (t) => {
  const [four, five] = [configOf(t, 4), configOf(t, 5)];
  for (const [args, code, message] of [
    [[four, five, '--max-moved', '25%'], 0, /^$/],
    [[four, five, '--max-moved', '15%'], 1, /would move, which is over --max-moved 15/],
    [[four, configOf(t, 4, { key: 'path' }), '--max-moved', '15%'], 1, /new key source/],
    [[four, five, '--keys', 'nowhere.txt'], 1, /^nowhere.txt: cannot be read/],
    [[four, five, '--keys', '-'], 1, /holds no keys/],
    [[four, five, '--max-moved', '0.15'], 2, /with its sign/],
    [[four, five, '--list'], 2, /needs --keys/],
    [[four], 2, /missing required argument/],
  ]) {
    const run = await ringway(t, ['plan', ...args]);
    t.is(run.code, code);
    t.regex(run.stderr, message);
  }
});

test("--max-moved holds even when the list's reader has left", async (t) => {
  const args = [
    'plan',
    configOf(t, 4),
    configOf(t, 5),
    '--keys',
    '-',
    '--list',
    '--max-moved',
    '1%',
  ];
  const run = launch(t, process.execPath, [CLI, ...args], { input: keys(100_000).join('\n') });
  run.child.stdout.destroy();
  t.is(await run.exit, 1);
  t.regex(run.stderr, /^\S+% of keys would move/);
});

test('simulate shows what each algorithm moves, and that points even a ring out', async (t) => {
  const { stdout } = await ringway(t, ['simulate', '-n', '5', '--keys', '50000', '--json']);
  const { algorithms, points, ideal } = JSON.parse(stdout);
  const of = Object.fromEntries(algorithms.map((trial) => [trial.algorithm, trial]));
  t.deepEqual(ideal, { add: 1 / 6, eject: 0.2, remove: 0.2 });
  for (const move of ['add', 'eject', 'remove'])
    t.true(Math.abs(of.ring[move] - ideal[move]) < 0.01);
  t.true(of.modulo.add > 0.8 && of.jump.remove > 0.4 && of.jump.eject < 0.21);
  t.true(points[0].deviation > 5 * points.at(-1).deviation);
});

test('simulate takes a config, and says which algorithms cannot honour it', async (t) => {
  const file = configOf(t, 0, { upstreams: ['a:1', { url: 'b:1', weight: 1.5 }] });
  const { stdout } = await ringway(t, ['simulate', '-c', file, '--keys', '5000']);
  t.regex(stdout, /^ring +1\.0/m);
  t.regex(stdout, /^jump is left out: jump has no weights/m);
});
