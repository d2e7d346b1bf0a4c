// Lets `npm start` and `npm test` work in a fresh clone. It may import nothing that needs installing.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

process.chdir(`${import.meta.dirname}/..`);
const read = (path) => JSON.parse(readFileSync(path, 'utf8'));

function installedVersion(folder) {
  try {
    return read(`${folder}/package.json`).version;
  } catch {
    return undefined;
  }
}

function whatIsWrong() {
  // npm writes this file last, so an install that was interrupted has none.
  if (!existsSync('node_modules/.package-lock.json')) return 'they are not installed';
  for (const [folder, { version, optional }] of Object.entries(
    read('package-lock.json').packages,
  )) {
    if (folder === '') continue;
    const found = installedVersion(folder);
    if (found === undefined && !optional) return `${folder} is missing`;
    if (found !== undefined && found !== version) return `${folder} is ${found}, not ${version}`;
  }
  return undefined;
}

const wrong = whatIsWrong();
if (wrong) {
  console.error(`Installing the dependencies, since ${wrong}.`);
  // NODE_ENV=production would leave out the compiler, and `prepare` would build a second time.
  const command = 'npm ci --include=dev --ignore-scripts --no-audit --no-fund';
  process.exitCode = spawnSync(command, { shell: true, stdio: 'inherit' }).status ?? 1;
}
