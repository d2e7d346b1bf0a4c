import { ALGORITHMS } from '../placement/algorithms.js';
import type { JsonSchema } from './format.js';
import { type Config, schema } from './schema.js';
import { printSection, sectionJsonSchema } from './section.js';
import { nameOf } from './upstreams.js';

/** Configs that mean the same print the same. Secrets are masked. */
export function printConfig(config: Config): string {
  const pools = config.pools.map(inOrder);
  return JSON.stringify(printSection(schema, { ...inOrder(config), pools }), null, 2);
}

function inOrder<T extends Pick<Config, 'hash' | 'upstreams'>>(pool: T): T {
  if (ALGORITHMS[pool.hash.algorithm].ordered) return pool;
  return {
    ...pool,
    upstreams: pool.upstreams.toSorted((a, b) => (nameOf(a) < nameOf(b) ? -1 : 1)),
  };
}

export function jsonSchema(): JsonSchema {
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Ringway config',
    ...sectionJsonSchema(schema),
    patternProperties: { '^(x-|<<$)': {} },
  };
}
