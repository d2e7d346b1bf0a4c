import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { request } from '../support/client.js';
import { ROOT, save, scratchFolder } from '../support/files.js';
import { launch, listening } from '../support/processes.js';
import { app } from '../support/servers.js';
import { linksUnder } from './links.js';

const npm = (cwd, ...args) => execFileSync('npm', args, { cwd, encoding: 'utf8', stdio: 'pipe' });

const SOURCES = {
  'a tarball': (folder) =>
    join(folder, npm(ROOT, 'pack', '--pack-destination', folder).trim().split('\n').at(-1)),
  'a git URL': () => `git+${pathToFileURL(ROOT)}`,
};

const projects = new Map();
test.after.always(() => {
  for (const folder of projects.values()) rmSync(folder, { recursive: true, force: true });
});

/** A project that depends on Ringway. Tests share it, since an install is slow. */
function projectWith(source) {
  if (!projects.has(source)) {
    const cwd = mkdtempSync(join(tmpdir(), 'ringway-'));
    projects.set(source, cwd);
    save(join(cwd, 'package.json'), '{ "type": "module" }');
    npm(cwd, 'install', '--no-audit', '--no-fund', SOURCES[source](cwd));
  }
  return projects.get(source);
}

for (const source of Object.keys(SOURCES)) {
  test(`installed from ${source}, the command proxies and the library loads`, async (t) => {
    const cwd = projectWith(source);
    const command = join(cwd, 'node_modules/.bin/ringway');
    for (const folder of ['node_modules', 'node_modules/ringway/node_modules']) {
      t.false(existsSync(join(cwd, folder, 'typescript')), 'no tool of development is installed');
    }

    save(join(cwd, 'ringway.yaml'), {
      listen: 0,
      key: 'path',
      upstreams: [(await app(t, 'a')).url],
    });
    t.is((await request(await listening(launch(t, command, ['start'], { cwd })))).app, 'a');

    const demo = launch(t, command, ['demo', '--listen', '0'], { cwd });
    const [, url] = await demo.prints(/Ringway is at (\S+),/);
    t.regex((await request({ url })).body, /^app-\d/);

    const [, admin] = await demo.prints(/status page is at (\S+),/);
    for (const path of ['/', '/page/main.js', '/page/style.css', '/metrics']) {
      t.is((await request({ url: admin }, { path })).status, 200);
    }

    const script = `import('ringway').then((ringway) => console.log(typeof ringway.startProxy))`;
    await launch(t, process.execPath, ['-e', script], { cwd }).prints(/^function/);
  });
}

test('the tarball has its licence, and all that package.json lists', (t) => {
  const root = join(projectWith('a tarball'), 'node_modules/ringway');
  const { files } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const wanted = [...files, 'LICENSE', 'systemd/ringway.service', 'monitoring/alerts.yaml'];
  t.deepEqual(
    wanted.filter((path) => !existsSync(join(root, path))),
    [],
  );
});

const dead = (links) =>
  links.filter(({ alive }) => !alive).map((one) => `${one.page}: ${one.link}`);

test('every relative link in the tarball leads to a file and a heading in it', (t) => {
  const links = linksUnder(join(projectWith('a tarball'), 'node_modules/ringway'));
  t.true(links.some(({ page }) => page.startsWith('docs/recipes/')));
  t.deepEqual(dead(links), []);
});

test('the check of links finds each kind of dead one', (t) => {
  const folder = scratchFolder(t);
  save(join(folder, 'b.md'), '# The `hold` table\n## Twice\n## Twice\n```sh\n# comment\n```\n');
  save(
    join(folder, 'a.md'),
    [
      '[good](b.md#the-hold-table) [good](b.md#twice-1) `[code](none.md)`',
      '[file](c.md) [heading](b.md#comment) [own](#none) [outside](..) <img src="d.png">',
      '[reference]: e.md',
    ].join('\n'),
  );
  t.deepEqual(
    dead(linksUnder(folder)),
    ['c.md', 'b.md#comment', '#none', '..', 'e.md', 'd.png'].map((link) => `a.md: ${link}`),
  );
});
