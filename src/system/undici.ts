// The two inner files of undici that Ringway uses, which is why package.json pins its version.
import { createRequire } from 'node:module';
import type { Client } from 'undici';

const require = createRequire(import.meta.url);

/** llhttp, the parser of Node itself, as WebAssembly. */
export function llhttpBytes(): Buffer {
  const simd = require('undici/lib/llhttp/llhttp_simd-wasm.js') as Buffer;
  return WebAssembly.validate(simd)
    ? simd
    : (require('undici/lib/llhttp/llhttp-wasm.js') as Buffer);
}

/** The entry point would also load fetch, caches and mocks, and set a global dispatcher. */
export function loadClient(): typeof Client {
  return require('undici/lib/dispatcher/client.js') as typeof Client;
}
