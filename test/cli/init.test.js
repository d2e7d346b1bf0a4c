import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import test from 'ava';
import { parse } from 'yaml';
import { APPS, firstConfig } from '../../dist/cli/first-config.js';
import { loadConfig } from '../../dist/config/load.js';
import { request } from '../support/client.js';
import { ROOT, save, scratchFile, scratchFolder } from '../support/files.js';
import { CLI, launch, listening, ringway } from '../support/processes.js';
import { apps } from '../support/servers.js';

const env = { npm_command: undefined };
const written = (cwd) => parse(readFileSync(join(cwd, 'ringway.yaml'), 'utf8'));

test("each recipe is an app, whose file is the recipe's with these servers and no caution", (t) => {
  const recipes = readdirSync(join(ROOT, 'docs/recipes')).map((page) => basename(page, '.md'));
  t.deepEqual(Object.keys(APPS).sort(), recipes.sort());
  const urls = ['http://a:1', 'http://b:1', 'http://c:1'];
  for (const app of recipes) {
    const text = firstConfig({ app, servers: urls.map((url) => ({ url })) });
    const { upstreams, ...recipe } = parse(readFileSync(join(ROOT, `config/${app}.yaml`), 'utf8'));
    const names = [1, 2, 3].map((number) => upstreams[0].name.replace(1, number));
    t.deepEqual(parse(text), {
      ...recipe,
      upstreams: urls.map((url, index) => ({ name: names[index], url })),
      listen: '127.0.0.1:8080',
      admin: {},
    });
    t.deepEqual(loadConfig(scratchFile(t, text)).cautions, [], app);
  }
});

test('the command that it prints runs a proxy that keeps a visitor on one server', async (t) => {
  const cwd = scratchFolder(t);
  const ports = (await apps(t, 3)).map(({ port }) => port);
  const args = ['init', ...ports, '--listen', '0', '-c', 'site.yaml'];
  const { stdout, stderr } = await ringway(t, args, { cwd, env });
  t.is(stderr, '');
  const [, ...next] = stdout.trim().split('\n').at(-1).trim().split(' ');
  const options = { cwd, env: { RINGWAY_ADMIN_LISTEN: '0' } };
  const proxy = await listening(launch(t, process.execPath, [CLI, ...next], options));
  const first = await request(proxy);
  const headers = { cookie: first.headers['set-cookie'][0].split(';')[0] };
  for (let visit = 0; visit < 5; visit++) t.is((await request(proxy, { headers })).app, first.app);
});

test('it takes names and a key, and leaves port 8080 to an app that has it', async (t) => {
  const cwd = scratchFolder(t);
  await ringway(t, ['init', '--key', 'header:X-User', 'blue=8080', 'https://b'], { cwd });
  t.like(written(cwd), {
    key: { header: 'X-User' },
    missingKey: undefined,
    listen: '127.0.0.1:8000',
    upstreams: [
      { name: 'blue', url: 'http://127.0.0.1:8080' },
      { name: 'app-2', url: 'https://b' },
    ],
  });
});

test('it never overwrites, and writes nothing from bad input', async (t) => {
  const cwd = scratchFolder(t);
  for (const [args, code, message] of [
    [['a:1/api'], 1, /takes no path/],
    [['express', '3001'], 1, /write --app express/],
    [['x=a:1', 'x=b:1'], 1, /duplicate/],
    [['--listen', '80a0'], 1, /listen: found "80a0"/],
    [['--app', 'expres'], 2, /express, /],
  ]) {
    const run = await ringway(t, ['init', ...args], { cwd });
    t.like(run, { code, stdout: '' });
    t.regex(run.stderr, message);
  }
  t.deepEqual(readdirSync(cwd), []);
  save(join(cwd, 'ringway.yaml'), 'mine');
  t.regex((await ringway(t, ['init'], { cwd })).stderr, /is there already/);
  t.is(written(cwd), 'mine');
});
