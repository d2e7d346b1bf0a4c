import { dirname, resolve } from 'node:path';
import { cautionsFor } from './cautions.js';
import { isRecord, readDocument } from './document.js';
import { apply, at, format, type Format } from './format.js';
import { pools } from './pools.js';
import { ConfigError, Report } from './problems.js';
import { checkRules } from './rules.js';
import { type Config, schema } from './schema.js';
import { type Overrides, resolveSection } from './resolve.js';
import { readText, whyUnreadable } from './text.js';

function orNone<T, W>(items: Format<readonly T[], W>): Format<readonly T[], W> {
  return format({ allowed: items.allowed, json: items.json }, (found, site) =>
    [found ?? []].flat().length === 0 ? [] : items(found, site),
  );
}

/** The pools may have all the upstreams, and each a key of its own. */
const BESIDE_POOLS = {
  ...schema,
  key: { ...schema.key, format: orNone(schema.key.format), example: undefined },
  upstreams: { ...schema.upstreams, format: orNone(schema.upstreams.format), example: undefined },
};

/** Throws a ConfigError that lists every mistake. */
export function loadConfig(file: string, overrides: Overrides = {}): Config {
  const report = new Report(file);
  return validate(read(file, report, overrides), dirname(resolve(file)), report, overrides);
}

/**
 * Only where to find the admin API. Mistakes elsewhere must not keep anyone from asking it. Null if
 * a proxy that runs from this file has none.
 */
export function loadAdminSection(file: string | undefined, overrides: Overrides): Config['admin'] {
  const report = new Report(file ?? 'config');
  const found = file === undefined ? { admin: {} } : read(file, report, overrides);
  const written = { admin: isRecord(found) ? found.admin : null };
  const { admin } = resolveSection(
    { admin: schema.admin },
    written,
    { path: '', folder: '', report },
    overrides,
  );
  // A variable that gives the token makes up for one that the file names and that is not set.
  report.throwIfAny(
    ({ setting, source }) =>
      setting.startsWith('admin') && (source !== file || !report.overrides.has(setting)),
  );
  return admin;
}

function read(file: string, report: Report, { env = {} }: Overrides): unknown {
  let text: string;
  try {
    text = readText(file);
  } catch (error) {
    const message = `cannot be read: ${whyUnreadable(error)}`;
    throw new ConfigError([{ source: file, setting: '', message }]);
  }
  return readDocument(text, file, report, env);
}

/** The same for settings that come from no file. Paths start from the working directory. */
export function resolveConfig(settings: unknown, overrides: Overrides = {}): Config {
  return validate(settings, process.cwd(), new Report('config'), overrides);
}

function validate(found: unknown, folder: string, report: Report, overrides: Overrides): Config {
  const site = { path: '', folder, report };
  const { pools: written, ...rest } = isRecord(found) ? found : {};
  const hasPools = isRecord(written) && Object.keys(written).length > 0;
  const top = withoutOrphanedCookie(
    resolveSection(
      hasPools ? BESIDE_POOLS : schema,
      isRecord(found) ? rest : found,
      site,
      overrides,
    ),
    report,
  );
  const config = {
    ...top,
    pools: apply(pools(top), written, at(site, 'pools')) ?? [],
    cautions: [],
    overruled: report.overruled,
  };
  checkRules(config, site);
  report.throwIfAny();
  return freeze({ ...config, cautions: cautionsFor(config, report) });
}

/**
 * A key from a variable or a flag replaces the file's, and may take away the cookie that the file
 * would issue. Whoever sets it may have no say in the file, as with a container's image.
 */
function withoutOrphanedCookie<T extends Pick<Config, 'key' | 'missingKey'>>(
  config: T,
  { overrides, isEmpty }: Report,
): T {
  const orphaned =
    isEmpty &&
    overrides.has('key') &&
    !overrides.has('missingKey') &&
    config.missingKey === 'issue-cookie' &&
    !config.key.some(({ from }) => from === 'cookie');
  return orphaned ? { ...config, missingKey: 'spread' } : config;
}

export function freeze<T>(value: T): T {
  if (typeof value === 'object' && value !== null)
    Object.values(Object.freeze(value)).forEach(freeze);
  return value;
}
