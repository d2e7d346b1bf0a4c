import { ALGORITHMS } from '../placement/algorithms.js';
import type { JsonSchema } from './format.js';
import { type Config, schema } from './schema.js';
import { printSection, sectionJsonSchema } from './section.js';
import { nameOf } from './upstreams.js';

/** Configs that mean the same print the same. Secrets are masked. */
export function printConfig(config: Config): string {
  const upstreams = ALGORITHMS[config.hash.algorithm].ordered
    ? config.upstreams
    : config.upstreams.toSorted((a, b) => (nameOf(a) < nameOf(b) ? -1 : 1));
  return JSON.stringify(printSection(schema, { ...config, upstreams }), null, 2);
}

export function jsonSchema(): JsonSchema {
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Ringway config',
    ...sectionJsonSchema(schema),
    patternProperties: { '^(x-|<<$)': {} },
  };
}
