// The package's entry point also loads fetch, caches and mocks, and sets a global dispatcher. That
// doubles the time and memory that it takes, so the one class that is needed is imported alone.
declare module 'undici/lib/dispatcher/client.js' {
  export { Client as default } from 'undici';
}
