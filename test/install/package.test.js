import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { request } from '../support/client.js';
import { ROOT, save, scratchFolder } from '../support/files.js';
import { launch, listening } from '../support/processes.js';
import { app } from '../support/servers.js';

const npm = (cwd, ...args) => execFileSync('npm', args, { cwd, encoding: 'utf8', stdio: 'pipe' });

const SOURCES = {
  'a tarball': (folder) =>
    join(folder, npm(ROOT, 'pack', '--pack-destination', folder).trim().split('\n').at(-1)),
  'a git URL': () => `git+${pathToFileURL(ROOT)}`,
};

for (const [source, locate] of Object.entries(SOURCES)) {
  test(`installed from ${source}, the command proxies and the library loads`, async (t) => {
    const cwd = scratchFolder(t);
    save(join(cwd, 'package.json'), '{ "type": "module" }');
    npm(cwd, 'install', '--no-audit', '--no-fund', locate(cwd));
    const command = join(cwd, 'node_modules/.bin/ringway');
    t.true(existsSync(join(cwd, 'node_modules/ringway/systemd/ringway.service')));

    save(join(cwd, 'ringway.yaml'), {
      listen: 0,
      key: 'path',
      upstreams: [(await app(t, 'a')).url],
    });
    t.is((await request(await listening(launch(t, command, ['start'], { cwd })))).app, 'a');

    const demo = launch(t, command, ['demo', '--listen', '0'], { cwd });
    const [, url] = await demo.prints(/Ringway is at (\S+),/);
    t.regex((await request({ url })).body, /^app-\d/);

    const [, admin] = await demo.prints(/status page is at (\S+),/);
    for (const path of ['/', '/page/main.js', '/page/style.css', '/metrics']) {
      t.is((await request({ url: admin }, { path })).status, 200);
    }

    const script = `import('ringway').then((ringway) => console.log(typeof ringway.startProxy))`;
    await launch(t, process.execPath, ['-e', script], { cwd }).prints(/^function/);
  });
}
