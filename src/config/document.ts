import {
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  type Scalar,
  visit,
  type YAMLError,
  type YAMLMap,
} from 'yaml';
import { foreignFile } from './foreign-files.js';
import { childPath, ConfigError, type Report } from './problems.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** Aliases multiply, so a small file can stand for an enormous tree. */
const MAX_VALUES = 500_000;
const MAX_DEPTH = 32;

const TAB = 'this line is indented with a tab; use spaces';

const NULL = /^(~|null|Null|NULL|)$/;
const VARIABLE = /\$(\$?)\{([^}]*)(\}?)/g;
const REFERENCE = /^([A-Za-z_]\w*)(?::-(.*))?$/s;

/**
 * Turns YAML into maps, lists, strings and nulls, and notes the line of each. Every scalar stays
 * text, so that only a setting's own format decides what `no` or `010` means.
 */
export function readDocument(
  text: string,
  source: string,
  report: Report,
  env: Environment,
): unknown {
  const counter = new LineCounter();
  const lineAt = (offset = 0): number => counter.linePos(offset).line;
  const fatal = (offset: number | undefined, message: string): ConfigError =>
    new ConfigError([{ source, line: lineAt(offset), setting: '', message }]);

  // Some old editors end lines with a lone CR, and files with Ctrl-Z.
  // eslint-disable-next-line no-control-regex
  const yaml = text.replace(/\r\n?/g, '\n').replace(/\x1a\s*$/, '');
  const document = parseDocument(yaml, {
    schema: 'failsafe',
    lineCounter: counter,
    uniqueKeys: false,
    prettyErrors: false, // They quote the line, which may hold a secret.
  });
  const foreign = (document.errors.length > 0 || !isMap(document.contents)) && foreignFile(yaml);
  if (foreign) throw new ConfigError([{ source, setting: '', message: foreign }]);
  if (document.errors.length > 0) {
    const found = syntaxErrors(yaml, document.errors, lineAt);
    throw new ConfigError(
      found.map(([line, why]) => ({
        source,
        line,
        setting: '',
        message: `not valid YAML: ${why}`,
      })),
    );
  }

  const anchors = new Map<string, Node>();
  const targets = new Map<Node, Node>();
  visit(document, {
    Node(_, node) {
      if (node.tag && !node.tag.startsWith('tag:yaml.org,2002:')) {
        throw fatal(
          node.range?.[0],
          'YAML tags such as !env are not read; for a variable write ${NAME}',
        );
      }
      if (isAlias(node)) {
        const target = anchors.get(node.source);
        if (!target) {
          const quotes = `If it is text, put it in quotes: '*${node.source}'`;
          throw fatal(node.range?.[0], `no anchor &${node.source} comes before its use. ${quotes}`);
        }
        targets.set(node, target);
      } else if (node.anchor) anchors.set(node.anchor, node);
    },
  });

  let values = 0;
  function convert(written: unknown, path: string, depth: number): unknown {
    const node = isAlias(written) ? targets.get(written) : written;
    if (!isScalar(node) && !isSeq(node) && !isMap(node)) return null;
    if (++values > MAX_VALUES || depth > MAX_DEPTH) {
      throw fatal(node.range?.[0], `it expands past ${MAX_VALUES} values or ${MAX_DEPTH} levels`);
    }
    if (isScalar(node)) return scalar(node, path);
    if (isMap(node)) return map(node, path, depth);
    return node.items.map((item, index) => {
      report.lines.set(childPath(path, index), lineAt((item as Node).range?.[0]));
      return convert(item, childPath(path, index), depth + 1);
    });
  }

  function map(node: YAMLMap, path: string, depth: number): Record<string, unknown> {
    const pairs = node.items.map(({ key, value }) => ({
      name: isScalar(key) ? String(key.value) : '?',
      line: lineAt((key as Node | null)?.range?.[0]),
      value,
    }));
    const entries = new Map<string, unknown>();
    for (const { value } of pairs.filter(({ name }) => name === '<<')) {
      // Of merged maps the first wins, and the map's own entries win over them all.
      for (const merged of isSeq(value) ? value.items.toReversed() : [value]) {
        const base = convert(merged, path, depth + 1);
        if (isRecord(base)) for (const entry of Object.entries(base)) entries.set(...entry);
        else report.add(childPath(path, '<<'), 'only a map can be merged');
      }
    }
    const seen = new Map<string, number>();
    for (const { name, line, value } of pairs) {
      // `x-` sections at the top are a place for anchors, as in a Compose file.
      if (name === '<<' || (path === '' && name.startsWith('x-'))) continue;
      // `{token:abc}` is one name to YAML, and what follows the colon may be a secret.
      const [start = '', ...rest] = name.split(/[:=]/);
      const setting = childPath(path, start);
      if (rest.length > 0) {
        report.lines.set(setting, line);
        report.add(setting, 'needs a colon and then a space before its value');
        continue;
      }
      report.lines.set(setting, line);
      if (seen.has(name)) report.add(setting, `is set twice, first on line ${seen.get(name)!}`);
      seen.set(name, line);
      entries.set(name, convert(value, setting, depth + 1));
    }
    return Object.fromEntries(entries);
  }

  function scalar(node: Scalar, path: string): string | null {
    const value = String(node.value);
    if (node.type === 'PLAIN' && value === '') report.blanks.add(path);
    if (node.type === 'PLAIN' && NULL.test(value)) return null;
    // To YAML, an item that a tab indents is more text of the item above.
    const [start, end] = node.range!;
    const swallowed = /\n *\t\s*- /.exec(yaml.slice(start, end));
    if (swallowed && node.type === 'PLAIN' && path.endsWith(']') && !value.startsWith('unix:'))
      throw fatal(start + swallowed.index + 1, TAB);
    if (value.includes('\ufffd')) report.add(path, 'is not valid UTF-8; save the file as UTF-8');
    return substitute(value, env, (message) => report.add(path, message));
  }

  report.lines.set('', lineAt(document.contents?.range[0]));
  return convert(document.contents, '', 0);
}

function substitute(text: string, env: Environment, refuse: (message: string) => void): string {
  return text.replace(VARIABLE, (whole, escaped: string, inside: string, closed: string) => {
    if (escaped) return whole.slice(1);
    const [, name, fallback] = (closed && REFERENCE.exec(inside)) || [];
    if (name === undefined) {
      refuse(
        'found a malformed ${...}; allowed: ${NAME}, ${NAME:-default}, or $${ for the text ${',
      );
      return whole;
    }
    const set = Object.hasOwn(env, name) ? env[name] : undefined;
    const value = fallback !== undefined && !set ? fallback : set;
    if (value === undefined) {
      refuse(`the variable ${name} is not set; set it, or write \${${name}:-default}`);
    }
    return value ?? whole;
  });
}

/** One for each line. A tab makes nonsense of the lines around it, so it alone is blamed. */
function syntaxErrors(
  yaml: string,
  errors: readonly YAMLError[],
  lineAt: (offset: number) => number,
): [line: number, why: string][] {
  const lines = yaml.split('\n');
  const tabbed = lines.flatMap((line, index) => (/^ *\t\s*[^\s#]/.test(line) ? index + 1 : []));
  const isJson = /^\s*\{/.test(yaml);
  if (tabbed.length > 0 && !isJson) return tabbed.map((line) => [line, TAB]);
  const firstOfLine = new Map(errors.toReversed().map((error) => [lineAt(error.pos[0]), error]));
  return [...firstOfLine].map(([line, error]) => [line, explain(error, lines[line - 1])]);
}

function explain(error: YAMLError, line = ''): string {
  if (error.code === 'MULTIPLE_DOCS') return 'a config is one document, and a second starts here';
  if (error.code === 'TAB_AS_INDENT') return TAB;
  if (line.includes('\u00a0')) return 'this line has a no-break space; retype its spaces';
  if (line.startsWith('```')) return 'this line is a Markdown fence; delete it';
  const hint = /\$\{|\[[\da-f]*:/i.test(line) ? '. Put ${...} and [::1] values in quotes' : '';
  return error.message + hint;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
