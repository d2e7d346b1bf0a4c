import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import test from 'ava';
import { parse } from 'yaml';
import { loadConfig } from '../dist/config/load.js';
import { authority } from './support/certificates.js';
import { ROOT, save, scratchFolder } from './support/files.js';

const pagesIn = (folder) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `${folder}/${name}`);
const RECIPES = pagesIn('docs/recipes');
const PAGES = ['README.md', ...pagesIn('docs'), ...RECIPES];
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link leads somewhere, and the README leads to every page', (t) => {
  for (const page of PAGES) {
    for (const [link, path, anchor] of read(page).matchAll(/\]\(([^)#:]*)(?:#([^)]*))?\)/g)) {
      const target = path === '' ? page : join(dirname(page), path);
      t.true(
        existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor)),
        `${page}: ${link}`,
      );
    }
  }
  t.deepEqual(
    pagesIn('docs').filter((page) => !read('README.md').includes(`(${page})`)),
    [],
  );
});

test('every recipe is listed, and shows its file as it is', (t) => {
  for (const page of RECIPES) {
    const name = basename(page, '.md');
    t.true(read('docs/recipes.md').includes(`(recipes/${name}.md)`), page);
    const [, shown] = /^```yaml\n([^]*?)^```/m.exec(read(page));
    t.is(shown, read(`config/${name}.yaml`).replace(/^# yaml-language-server.*\n/, ''), page);
  }
});

test('every YAML example is valid', (t) => {
  const folder = scratchFolder(t);
  const { ca, issue } = authority(t);
  const { cert, key } = issue('site');
  save(join(folder, 'ca.pem'), ca);
  for (const name of ['cert.pem', 'client.pem', 'shop.pem']) save(join(folder, name), cert);
  for (const name of ['key.pem', 'client.key', 'shop.key']) save(join(folder, name), key);
  const env = {
    ADMIN_TOKEN: 'token',
    REDIS_PASSWORD: 'password',
    SENTINEL_PASSWORD: 'password',
    HOLD_SECRET: 's'.repeat(32),
  };
  for (const page of PAGES) {
    for (const [, example] of read(page).matchAll(/^```yaml\n([^]*?)^```/gm)) {
      const file = save(join(folder, 'ringway.yaml'), {
        key: 'ip',
        upstreams: ['a:1'],
        ...parse(example),
      });
      t.notThrows(() => loadConfig(file, { env }), page);
    }
  }
});
