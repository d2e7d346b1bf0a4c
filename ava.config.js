export default {
  files: ['test/**/*.test.js', '!test/{interop,install}/**'],
  timeout: '2m',
  workerThreads: false,
  concurrency: 3,
  // Tests trust only authorities of their own, and reading a bundle slows each process that they start.
  environmentVariables: { NODE_EXTRA_CA_CERTS: '' },
};
