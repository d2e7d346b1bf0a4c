import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, readdirSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';

process.chdir(`${import.meta.dirname}/..`);
rmSync('dist', { recursive: true, force: true });
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

// The status page is a project of its own, since it has the browser's types and not Node's.
for (const project of ['.', 'src/admin/page']) {
  const { status } = spawnSync(process.execPath, [tsc, '-p', project], { stdio: 'inherit' });
  if (status !== 0) process.exit(1);
}
for (const file of readdirSync('src/admin/page').filter((name) => /\.(html|css|svg)$/.test(name))) {
  cpSync(`src/admin/page/${file}`, `dist/admin/page/${file}`);
}
chmodSync('dist/cli/main.js', 0o755);
