import base from '../../ava.config.js';

// These run against system programs, which .ci/run installs. A missing one fails its tests.
export default {
  files: ['test/interop/*.test.js'],
  timeout: '3m',
  workerThreads: false,
  concurrency: 1,
  environmentVariables: base.environmentVariables,
};
