import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import test from 'ava';
import { parse } from 'yaml';
import { loadConfig } from '../dist/config/load.js';
import { authority } from './support/certificates.js';
import { ROOT, save, scratchFolder } from './support/files.js';

/** The folders that an installed package has, beside the root's pages and its license. */
const SHIPPED = ['docs', 'config', 'docker', 'systemd', 'monitoring', 'examples'];
const INDEX = 'docs/README.md';

const isPage = (path) => path.endsWith('.md');
const pagesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter(isPage)
    .map((name) => join(folder, name));
const RECIPES = pagesIn('docs/recipes');
const PAGES = [
  ...readdirSync(ROOT).filter(isPage),
  ...SHIPPED.filter((folder) => existsSync(join(ROOT, folder))).flatMap(pagesIn),
];
const read = (page) => readFileSync(join(ROOT, page), 'utf8');

/** A block may be indented, as in a list. */
const FENCED = /^( *)```(\w*)\n([^]*?)^\1```/gm;
const proseOf = (page) => read(page).replace(FENCED, '');

/** As GitHub makes them: a repeated heading gets a number. */
function anchorsOf(page) {
  const slugs = [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/\]\(.*?\)|[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier ? `${slug}-${earlier}` : slug;
  });
}

/** A page's links and images, but for those to other sites. */
function linksOf(page) {
  const text = proseOf(page).replace(/`[^`]*`/g, '');
  return [...text.matchAll(/(?:\]\(|^\[[^\]]+\]: +|\b(?:href|src)=")([^\s)"]+)/gm)]
    .map(([, link]) => link)
    .filter((link) => !/^[a-z]+:/.test(link))
    .map((link) => {
      const [path, anchor] = link.split('#');
      return { from: `${page}: ${link}`, target: path ? join(dirname(page), path) : page, anchor };
    });
}

const LINKS = PAGES.flatMap(linksOf);
const linksThat = (fail) => LINKS.filter(fail).map(({ from }) => from);

test('every link leads to a file, and to a heading in it', (t) => {
  t.true(LINKS.some(({ anchor }) => anchor));
  t.deepEqual(
    linksThat(
      ({ target, anchor }) =>
        !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor)),
    ),
    [],
  );
});

test('no link leaves the installed package', (t) => {
  const shipped = (path) =>
    SHIPPED.includes(path.split('/')[0]) || /^([^/]+\.md|LICENSE)$/.test(path);
  t.deepEqual(
    linksThat(({ target }) => !shipped(target)),
    [],
  );
});

test('the README leads to the index, and the index to every page', (t) => {
  const targetsOf = (page) => linksOf(page).map(({ target }) => target);
  t.true(targetsOf('README.md').includes(INDEX));
  // Recipes have a list of their own.
  const listed = [INDEX, ...RECIPES, ...targetsOf(INDEX)];
  t.deepEqual(
    pagesIn('docs').filter((page) => !listed.includes(page)),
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
    for (const [, , language, example] of read(page).matchAll(FENCED)) {
      if (language !== 'yaml') continue;
      const file = save(join(folder, 'ringway.yaml'), {
        key: 'ip',
        upstreams: ['a:1'],
        ...parse(example),
      });
      t.notThrows(() => loadConfig(file, { env }), page);
    }
  }
});
