// What to tell someone who has written a setting that does not exist, or not in that shape.
import { isRecord } from './document.js';
import { FOREIGN_IDEAS, FOREIGN_NAMES, SECTION_EXAMPLES } from './foreign-names.js';
import { accepts, show, type Site } from './format.js';
import { translateKey } from './key-habits.js';
import { childPath } from './problems.js';
import { boolean } from './scalars.js';
import { isSetting, OPTIONAL, type Section, type Setting, settingsOf } from './section.js';
import { inline, plain, suggest } from './suggest.js';

const MOST_LISTED = 8;
const KEY_SOURCES = ['cookie', 'header', 'query'];

export interface Stray {
  readonly name: string;
  readonly value: unknown;
  /** The path of the section that it is in, from `root`. */
  readonly within: string;
  readonly root: Section;
  readonly site: Site;
}

export interface Explanation {
  readonly message: string;
  /** The setting that was probably meant, as a path from the root. */
  readonly meant?: string;
}

export function explainStray(stray: Stray): Explanation {
  const likely = foreignIdea(stray) ?? foreignName(stray) ?? typo(stray) ?? misplaced(stray);
  return likely ?? { message: `is not a setting${choices(nodeAt(stray.root, stray.within)!)}` };
}

/** For a single value where a section belongs, such as `health: /healthz`. */
export function explainShape(name: string, section: Section, value: unknown, site: Site): string {
  const [first, node] = Object.entries(section)[0]!;
  const found = `found ${isSetting(node) && node.sensitive ? 'a single value' : show(value)}`;
  const key = name === 'hash' && typeof value === 'string' && translateKey(value);
  if (key) return `${found}. What is hashed goes under "key". Write key: ${key}`;
  if (name !== '' && canShow(node, value, site))
    return `${found}. Write ${name}: ${inline({ [first]: value })}`;
  const defaults = OPTIONAL in section ? ', or {} for its defaults' : '';
  return `${found}, and it takes a map of settings${defaults}${choices(section)}`;
}

function choices(section: object): string {
  const names = Object.keys(section);
  return names.length > MOST_LISTED
    ? '. docs/settings.md lists them all'
    : `; allowed here: ${names.join(', ')}`;
}

function foreignIdea({ name, value, within, root }: Stray): Explanation | undefined {
  if (within !== '') return undefined;
  if (KEY_SOURCES.includes(name) && 'upstreams' in root && typeof value === 'string')
    return { message: `goes under "key". Write key: ${inline({ [name]: value })}`, meant: 'key' };
  const idea = FOREIGN_IDEAS.find(({ names, beside }) => beside in root && isAmong(name, names));
  return idea && { message: idea.advice, meant: idea.beside === 'key' ? 'key' : undefined };
}

function foreignName({ name, value, within, root, site }: Stray): Explanation | undefined {
  const prefix = within && `${within}.`;
  const meant = Object.keys(FOREIGN_NAMES).find(
    (path) => path.startsWith(prefix) && isAmong(name, FOREIGN_NAMES[path]!) && nodeAt(root, path),
  );
  if (meant === undefined) return undefined;
  const ours = meant.slice(prefix.length);
  const advice = howToWrite(ours, nodeAt(root, meant)!, value, site);
  return { message: `Ringway calls this "${ours}"${advice && `. ${advice}`}`, meant };
}

/** Empty if a change of name is all that can be advised. */
function howToWrite(path: string, node: Setting | Section, value: unknown, site: Site): string {
  const [outer, ...inner] = path.split('.');
  const write = (leaf: unknown): string =>
    `Write ${outer!}: ${inline(inner.reduceRight((child, parent) => ({ [parent]: child }), leaf))}`;
  if (path === 'listen' && typeof value === 'string' && /^\d+$/.test(value))
    return `${write(`0.0.0.0:${value}`)}, or ${value} alone for loopback`;
  if (canShow(node, value, site)) return write(value);
  if (isSetting(node)) return inner.length > 0 ? write('VALUE') : '';
  if (isRecord(value)) return '';
  if (accepts(boolean, value, site) && !boolean(value, site)) return 'Delete this line';
  const [first, child] = Object.entries(node)[0]!;
  if (canShow(child, value, site)) return write({ [first]: value });
  return path in SECTION_EXAMPLES ? `Write ${path}: ${SECTION_EXAMPLES[path]!}` : '';
}

function typo({ name, within, root }: Stray): Explanation | undefined {
  const close = suggest(name, Object.keys(nodeAt(root, within)!));
  if (close === undefined) return undefined;
  return { message: `is not a setting. Did you mean "${close}"?`, meant: childPath(within, close) };
}

/** A slip in the indentation puts a good name in the wrong section. */
function misplaced({ name, root }: Stray): Explanation | undefined {
  const meant = [...Object.keys(root), ...settingsOf(root).map(([path]) => path)].find(
    (path) => path === name || path.endsWith(`.${name}`),
  );
  if (meant === undefined) return undefined;
  return { message: `is not a setting here. Did you mean "${meant}", indented as that?`, meant };
}

function isAmong(name: string, names: string): boolean {
  return names.split(' ').map(plain).includes(plain(name));
}

function nodeAt(root: Section, path: string): Setting | Section | undefined {
  let node: Setting | Section | undefined = root;
  for (const name of path.split('.').filter(Boolean))
    node = node && !isSetting(node) ? node[name] : undefined;
  return node;
}

/** Whether this value would be right for that setting, and is fit to be repeated in a message. */
function canShow(node: Setting | Section, value: unknown, site: Site): boolean {
  const items = [value].flat();
  return (
    isSetting(node) &&
    !node.sensitive &&
    items.every((item) => typeof item !== 'object') &&
    items.join().length <= 100 &&
    accepts(node.format, value, site)
  );
}
