import { dirname, resolve } from 'node:path';
import { readDocument } from './document.js';
import { ConfigError, Report } from './problems.js';
import { checkRules } from './rules.js';
import { type Config, schema } from './schema.js';
import { type Overrides, resolveSection } from './section.js';
import { readText, whyUnreadable } from './text.js';

/** Where a config comes from, so that it can be read again. */
export interface ConfigSource {
  readonly file?: string;
  readonly load: () => Config;
}

/** Throws a ConfigError that lists every mistake. */
export function loadConfig(file: string, overrides: Overrides = {}): Config {
  let text: string;
  try {
    text = readText(file);
  } catch (error) {
    const message = `cannot be read: ${whyUnreadable(error)}`;
    throw new ConfigError([{ source: file, setting: '', message }]);
  }
  const report = new Report(file);
  const found = readDocument(text, file, report, overrides.env ?? {});
  return validate(found, dirname(resolve(file)), report, overrides);
}

/** The same for settings that come from no file. Paths start from the working directory. */
export function resolveConfig(settings: unknown, overrides: Overrides = {}): Config {
  return validate(settings, process.cwd(), new Report('config'), overrides);
}

function validate(found: unknown, folder: string, report: Report, overrides: Overrides): Config {
  const site = { path: '', folder, report };
  const config = resolveSection(schema, found, site, overrides);
  checkRules(config, site);
  report.throwIfAny();
  return freeze(config);
}

function freeze<T>(value: T): T {
  if (typeof value === 'object' && value !== null)
    Object.values(Object.freeze(value)).forEach(freeze);
  return value;
}
