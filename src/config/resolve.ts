import convict from 'convict';
import { type Environment, isRecord } from './document.js';
import { apply, at, show, type Site } from './format.js';
import { childPath } from './problems.js';
import {
  isSetting,
  OPTIONAL,
  type Resolved,
  type Section,
  type Setting,
  settingsOf,
} from './section.js';
import { didYouMean } from './suggest.js';

function variableFor(path: string): string {
  return `RINGWAY_${path.replace(/\.|(?=[A-Z])/g, '_').toUpperCase()}`;
}

export interface Overrides {
  readonly env?: Environment;
  /** By setting: the flag that was given, and its value. */
  readonly flags?: Readonly<Record<string, { flag: string; value: unknown }>>;
}

/**
 * Reads each setting through its format. One that is refused is reported, and left undefined. An
 * item of a list has no `overrides`, and so does not pay for a convict of its own. What is not
 * written comes from `inherited`, which has been resolved already, or else is the default.
 */
export function resolveSection<S extends Section>(
  section: S,
  found: unknown,
  site: Site,
  overrides?: Overrides,
  inherited?: object,
): Resolved<S> {
  const written = new Map<string, unknown>();
  const present = new Set<string>();
  const turnedOff = new Set<string>();

  // Convict drops or chokes on a value of the wrong shape, so only known settings reach it.
  function gather(node: Section, values: unknown, path: string, here: Site): void {
    if (values === null) turnedOff.add(path);
    if (values === null || values === undefined) return;
    if (!isRecord(values)) {
      const names = Object.keys(node).join(', ');
      const hint = OPTIONAL in node ? '. Write {} for its defaults, or leave it out' : '';
      return site.report.add(here.path, `found ${show(values)}; allowed: a map of ${names}${hint}`);
    }
    present.add(path);
    for (const [name, value] of Object.entries(values)) {
      const child = Object.hasOwn(node, name) ? node[name] : undefined;
      if (!child) site.report.add(at(here, name).path, unknownSetting(name, node, section));
      else if (!isSetting(child)) gather(child, value, childPath(path, name), at(here, name));
      else if (value !== undefined) written.set(childPath(path, name), value);
    }
  }
  gather(section, found, '', site);

  const layers =
    overrides &&
    layer(section, written, overrides, (path, source) => {
      site.report.overrides.set(path, source);
      for (; path !== ''; path = path.replace(/\.?\w+$/, '')) present.add(path);
    });

  function read(node: Setting | Section, path: string, here: Site, above: unknown): unknown {
    if (isSetting(node)) {
      if (above !== undefined && !written.has(path)) return above;
      const value = layers
        ? layers.get(path)
        : written.has(path)
          ? written.get(path)
          : node.default;
      return apply(node.format, value, here, node.sensitive);
    }
    if (OPTIONAL in node && !present.has(path)) return turnedOff.has(path) ? null : (above ?? null);
    return Object.fromEntries(
      Object.entries(node).map(([name, child]) => [
        name,
        read(
          child,
          childPath(path, name),
          at(here, name),
          isRecord(above) ? above[name] : undefined,
        ),
      ]),
    );
  }
  return read(section, '', site, inherited) as Resolved<S>;
}

/** Lays the file over the defaults, variables over the file, and flags over those. */
function layer(
  section: Section,
  written: ReadonlyMap<string, unknown>,
  { env = {}, flags = {} }: Overrides,
  noteOverride: (path: string, source: string) => void,
): convict.Config<Record<string, unknown>> {
  const variables = Object.fromEntries(Object.entries(env).filter(([, value]) => value));
  // Left to itself, convict reads the process's own arguments and environment.
  const layers = convict(toConvict(section, ''), { env: variables, args: [] });
  for (const [path, value] of written) layers.set(path, value);
  layers.load({}); // Every load ends by laying the variables on top.
  for (const [path] of settingsOf(section)) {
    if (variableFor(path) in variables) noteOverride(path, variableFor(path));
  }
  for (const [path, { flag, value }] of Object.entries(flags)) {
    layers.set(path, value);
    noteOverride(path, flag);
  }
  return layers;
}

function toConvict(section: Section, parent: string): convict.Schema<Record<string, unknown>> {
  return Object.fromEntries(
    Object.entries(section).map(([name, node]): [string, object] => {
      const path = childPath(parent, name);
      if (!isSetting(node)) return [name, toConvict(node, path)];
      // Under any other format, convict turns text into the type of the default before ours sees it.
      return [name, { default: node.default, format: '*', env: variableFor(path) }];
    }),
  );
}

function unknownSetting(name: string, here: Section, root: Section): string {
  const names = Object.keys(here);
  const meant = didYouMean(
    /^(port|host|bind|address)$/.test(name) && 'listen' in here ? 'listen' : name,
    names,
  );
  if (meant !== undefined) return `is not a setting. ${meant}`;
  // A slip in the indentation puts a good name in the wrong section.
  const elsewhere = [...Object.keys(root), ...settingsOf(root).map(([path]) => path)].find(
    (path) => path === name || path.endsWith(`.${name}`),
  );
  const hint = elsewhere === undefined ? '' : `. Did you mean "${elsewhere}", indented as that?`;
  return `is not a setting; allowed here: ${names.join(', ')}${hint}`;
}
