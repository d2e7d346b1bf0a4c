import convict from 'convict';
import { type Environment, isRecord } from './document.js';
import { apply, at, type Format, type JsonSchema, print, show, type Site } from './format.js';
import { childPath } from './problems.js';
import { didYouMean } from './suggest.js';

/** A leaf of a convict schema. */
export interface Setting<T = unknown, W = unknown> {
  readonly format: Format<T, W>;
  /** As a user would write it. Null under a format that refuses null makes a setting required. */
  readonly default: unknown;
  readonly doc: string;
  readonly sensitive?: boolean;
}

export interface Section {
  readonly [name: string]: Setting | Section;
}

export const OPTIONAL = Symbol('optional');
export type Optional = Readonly<Record<typeof OPTIONAL, true>>;

export type Resolved<S> = S extends { format: Format<infer T, unknown> }
  ? T
  : { readonly [K in keyof S & string]: Resolved<S[K]> } | (S extends Optional ? null : never);

export type Written<S> = S extends { format: { written?: infer W } }
  ? W
  : { readonly [K in keyof S & string]?: Written<S[K]> } | null;

export function setting<T, W>(format: Format<T, W>, initial: W | null, doc: string): Setting<T, W> {
  return { format, default: initial, doc };
}

/** A setting whose value no error message may show. Its format masks it in print. */
export function secret<T, W>(leaf: Setting<T, W>): Setting<T, W> {
  return { ...leaf, sensitive: true };
}

/** A section that turns a feature on by being there. Left out or empty, it resolves to null. */
export function optional<S extends Section>(section: S): S & Optional {
  return { ...section, [OPTIONAL]: true };
}

export function isSetting(node: Setting | Section): node is Setting {
  return typeof node.format === 'function';
}

export function settingsOf(section: Section, path = ''): [path: string, setting: Setting][] {
  return Object.entries(section).flatMap(([name, node]) =>
    isSetting(node) ? [[childPath(path, name), node]] : settingsOf(node, childPath(path, name)),
  );
}

export function variableFor(path: string): string {
  return `RINGWAY_${path.replace(/\.|(?=[A-Z])/g, '_').toUpperCase()}`;
}

export interface Overrides {
  readonly env?: Environment;
  /** By setting: the flag that was given, and its value. */
  readonly flags?: Readonly<Record<string, { flag: string; value: unknown }>>;
}

/**
 * Lays defaults, the file, variables and flags over one another with convict, then reads each
 * setting through its format. One that is refused is reported, and left undefined.
 */
export function resolveSection<S extends Section>(
  section: S,
  found: unknown,
  site: Site,
  { env = {}, flags = {} }: Overrides = {},
): Resolved<S> {
  const variables = Object.fromEntries(Object.entries(env).filter(([, value]) => value));
  // Left to itself, convict reads the process's own arguments and environment.
  const layers = convict<Record<string, unknown>>(toConvict(section, ''), {
    env: variables,
    args: [],
  });
  const present = new Set<string>();
  const override = (path: string, source: string): void => {
    site.report.overrides.set(path, source);
    for (; path !== ''; path = path.replace(/\.?\w+$/, '')) present.add(path);
  };

  // Convict drops or chokes on a value of the wrong shape, so only known settings reach it.
  function gather(node: Section, values: unknown, path: string, here: Site): void {
    if (values === null || values === undefined) return;
    if (!isRecord(values)) {
      const names = Object.keys(node).join(', ');
      return site.report.add(here.path, `found ${show(values)}; allowed: a map of ${names}`);
    }
    present.add(path);
    for (const [name, value] of Object.entries(values)) {
      const child = Object.hasOwn(node, name) ? node[name] : undefined;
      if (!child) site.report.add(at(here, name).path, unknownSetting(name, node, section));
      else if (!isSetting(child)) gather(child, value, childPath(path, name), at(here, name));
      else if (value !== undefined) layers.set(childPath(path, name), value);
    }
  }

  function read(node: Section, path: string, here: Site): unknown {
    if (OPTIONAL in node && !present.has(path)) return null;
    const entries = Object.entries(node).map(([name, child]): [string, unknown] => [
      name,
      isSetting(child)
        ? apply(child.format, layers.get(childPath(path, name)), at(here, name), child.sensitive)
        : read(child, childPath(path, name), at(here, name)),
    ]);
    return Object.fromEntries(entries);
  }

  gather(section, found, '', site);
  if (Object.keys(variables).length > 0) {
    layers.load({}); // Every load ends by laying the variables on top.
    for (const [path] of settingsOf(section)) {
      if (variableFor(path) in variables) override(path, variableFor(path));
    }
  }
  for (const [path, { flag, value }] of Object.entries(flags)) {
    layers.set(path, value);
    override(path, flag);
  }
  return read(section, '', site) as Resolved<S>;
}

function toConvict(section: Section, parent: string): convict.Schema<Record<string, unknown>> {
  return Object.fromEntries(
    Object.entries(section).map(([name, node]): [string, object] => {
      const path = childPath(parent, name);
      if (!isSetting(node)) return [name, toConvict(node, path)];
      // Under any other format, convict turns text into the type of the default before ours sees it.
      return [name, { ...node, format: '*', env: variableFor(path) }];
    }),
  );
}

function unknownSetting(name: string, here: Section, root: Section): string {
  const names = Object.keys(here);
  const meant = didYouMean(name, names);
  if (meant !== undefined) return `is not a setting. ${meant}`;
  // A slip in the indentation puts a good name in the wrong section.
  const elsewhere = [...Object.keys(root), ...settingsOf(root).map(([path]) => path)].find(
    (path) => path === name || path.endsWith(`.${name}`),
  );
  const hint = elsewhere === undefined ? '' : `. Did you mean "${elsewhere}", indented as that?`;
  return `is not a setting; allowed here: ${names.join(', ')}${hint}`;
}

/** The one way of writing these values, with secrets masked. */
export function printSection(section: Section, values: unknown): Record<string, unknown> | null {
  if (!isRecord(values)) return null;
  const entries = Object.entries(section).map(([name, node]): [string, unknown] => {
    return [
      name,
      isSetting(node) ? print(node.format, values[name]) : printSection(node, values[name]),
    ];
  });
  return Object.fromEntries(entries);
}

export function sectionJsonSchema(section: Section): JsonSchema {
  const properties = Object.entries(section).map(([name, node]): [string, JsonSchema] => [
    name,
    isSetting(node)
      ? {
          description: node.doc,
          ...(node.default !== null && { default: node.default }),
          ...node.format.json,
        }
      : sectionJsonSchema(node),
  ]);
  return {
    type: ['object', 'null'],
    properties: Object.fromEntries(properties),
    patternProperties: { '^<<$': {} },
    additionalProperties: false,
  };
}
