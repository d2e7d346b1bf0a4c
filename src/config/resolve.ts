import convict from 'convict';
import { type Environment, isRecord } from './document.js';
import { accepts, apply, at, type Site } from './format.js';
import { childPath } from './problems.js';
import { boolean } from './scalars.js';
import {
  isSetting,
  OPTIONAL,
  type Resolved,
  type Section,
  type Setting,
  settingsOf,
} from './section.js';
import { explainShape, explainStray } from './stray-settings.js';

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
  /** Settings that were written under a wrong name, and so are not also reported as missing. */
  const misnamed = new Set<string | undefined>();

  // Convict drops or chokes on a value of the wrong shape, so only known settings reach it.
  function gather(node: Section, given: unknown, path: string, here: Site, above: unknown): void {
    const values = OPTIONAL in node ? fromSwitch(given, here) : given;
    if (values === null) turnedOff.add(path);
    if (values === null || values === undefined) return;
    if (!isRecord(values))
      return site.report.add(here.path, explainShape(path.split('.').at(-1)!, node, values, here));
    present.add(path);
    for (const [name, value] of Object.entries(values)) {
      const child = Object.hasOwn(node, name) ? node[name] : undefined;
      const outer = isRecord(above) && Object.hasOwn(above, name) ? above[name] : undefined;
      if (child && !isSetting(child)) {
        gather(child, value, childPath(path, name), at(here, name), outer);
      } else if (child) {
        if (value !== undefined) written.set(childPath(path, name), value);
      } else if (outer !== undefined) {
        site.report.add(at(here, name).path, 'is for the whole proxy, and goes at the top level');
      } else {
        const { message, meant } = explainStray({ name, value, within: path, root: section, site });
        site.report.add(at(here, name).path, message);
        misnamed.add(meant);
      }
    }
  }
  gather(section, found, '', site, inherited);

  const layers =
    overrides &&
    layer(section, written, overrides, (path, source) => {
      site.report.overrides.set(path, source);
      if (written.has(path) && overrides.flags?.[path] === undefined)
        site.report.overruled.push({ setting: path, variable: source });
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
      if (value === null && misnamed.has(path)) return undefined;
      if (value !== null || node.example === undefined)
        return apply(node.format, value, here, node.sensitive);
      return site.report.add(here.path, `is needed, as in ${path}: ${node.example}`);
    }
    if (OPTIONAL in node && !present.has(path)) {
      if (!turnedOff.has(path)) return above ?? null;
      site.report.turnedOff.add(here.path);
      return null;
    }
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

/** `on` is an optional section with its defaults, and `off` is none. */
function fromSwitch(found: unknown, site: Site): unknown {
  if (typeof found === 'object' || !accepts(boolean, found, site)) return found;
  return boolean(found, site) ? {} : null;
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
