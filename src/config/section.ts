import { isRecord } from './document.js';
import { type Format, type JsonSchema, print } from './format.js';
import { childPath } from './problems.js';

/** A leaf of a convict schema. */
export interface Setting<T = unknown, W = unknown> {
  readonly format: Format<T, W>;
  /** As a user would write it. Null under a format that refuses null makes a setting required. */
  readonly default: unknown;
  readonly doc: string;
  readonly sensitive?: boolean;
  /** For a required setting: a value to show someone who has left it out. */
  readonly example?: string;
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

export function required<T, W>(format: Format<T, W>, example: string, doc: string): Setting<T, W> {
  return { format, default: null, doc, example };
}

/** A section that turns a feature on by being there. Left out, empty or `off`, it resolves to null. */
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

/** `more` has properties that are read before the section is. */
export function sectionJsonSchema(section: Section, more: JsonSchema = {}): JsonSchema {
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
    ...(OPTIONAL in section
      ? { type: ['object', 'null', 'boolean', 'string'], pattern: '^(on|off|yes|no)$|\\$\\{' }
      : { type: ['object', 'null'] }),
    properties: { ...Object.fromEntries(properties), ...more },
    patternProperties: { '^<<$': {} },
    additionalProperties: false,
  };
}
