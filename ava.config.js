/** These start many processes. They go first, so that no core is idle at the end. */
const isSlow = (file) =>
  /[/\\](cli|holds|runtime|scenarios|state|telemetry)[/\\]|tutorial/.test(file);

export default {
  files: ['test/**/*.test.js', '!test/{interop,install}/**'],
  sortTestFiles: (a, b) => isSlow(b) - isSlow(a) || a.localeCompare(b),
  timeout: '2m',
  workerThreads: false,
  concurrency: 3,
  // Tests trust only authorities of their own, and reading a bundle slows each process that they start.
  environmentVariables: { NODE_EXTRA_CA_CERTS: '' },
};
