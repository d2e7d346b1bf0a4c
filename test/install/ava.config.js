// These need the npm registry and git, and test what is committed.
export default {
  files: ['test/install/*.test.js'],
  timeout: '10m',
  workerThreads: false,
  serial: true,
};
