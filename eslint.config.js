import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** Each folder of src/ may import from those before it, and from no other. */
const layers = [
  'placement',
  'config',
  'system',
  'http',
  'upstream',
  'state',
  'pool',
  'planning',
  'holds',
  'routing',
  'telemetry',
  'proxy',
  'listener',
  'admin',
  'runtime',
  'cli',
];

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      // Indexing is checked, so `!` is how a loop over an array says that it is in range.
      '@typescript-eslint/no-non-null-assertion': 'off',
      '@typescript-eslint/no-restricted-imports': [
        'error',
        { name: 'node:http', allowTypeImports: true, message: 'Use system/node-http.js.' },
      ],
    },
  },
  layers.slice(0, -1).map((layer, index) => ({
    files: [`src/${layer}/**/*.ts`],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: layers.slice(index + 1).map((above) => `../${above}/*`) },
      ],
    },
  })),
);
