import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { delimiter, join } from 'node:path';
import { until } from './wait.js';

export function findProgram(name) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

export function program(name) {
  const path = findProgram(name);
  if (!path) throw new Error(`${name} is not installed; .ci/run names the package that has it`);
  return path;
}

export const accepts = (port) =>
  until(
    () =>
      new Promise((resolve) => {
        const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy()));
        socket.on('error', () => resolve(false));
      }),
  );
