import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';

const withoutBlocks = (file) => readFileSync(file, 'utf8').replace(/^ *(`{3,})[^]*?^ *\1/gm, '');

/** As GitHub makes them from headings, with a number after each repeat. */
function anchorsOf(file) {
  const text = withoutBlocks(file);
  const anchors = new Set([...text.matchAll(/<a (?:id|name)="([^"]+)"/g)].map(([, id]) => id));
  for (const [, title] of text.matchAll(/^#+ (.*)/gm)) {
    const slug = title
      .replace(/\]\([^)]*\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

function linksIn(file) {
  const text = withoutBlocks(file).replace(/`[^`\n]*`/g, '');
  return [/\]\(([^)\s]+)[^)]*\)/g, /^\[[^\]^]+\]: +(\S+)/gm, /\b(?:href|src|srcset)="([^"]+)"/g]
    .flatMap((form) => [...text.matchAll(form)].map(([, link]) => link))
    .filter((link) => !/^[a-z][a-z+]*:/i.test(link));
}

/** Every relative link in the Markdown under a folder, and whether it leads somewhere inside it. */
export function linksUnder(root) {
  return readdirSync(root, { recursive: true })
    .filter((page) => page.endsWith('.md') && !page.split(sep).includes('node_modules'))
    .flatMap((page) =>
      linksIn(join(root, page)).map((link) => {
        const [path, anchor] = link.split('#').map(decodeURIComponent);
        const target = path === '' ? join(root, page) : join(root, dirname(page), path);
        const found = !relative(root, target).startsWith('..') && existsSync(target);
        const alive =
          found && (!anchor || (target.endsWith('.md') && anchorsOf(target).has(anchor)));
        return { page, link, alive };
      }),
    );
}
