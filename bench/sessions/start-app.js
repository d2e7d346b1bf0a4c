import { join } from 'node:path';
import { request } from '../../test/support/client.js';
import { launch } from '../../test/support/processes.js';
import { reservePort } from '../../test/support/servers.js';

/** One app, in a process of its own. */
export async function startApp(t, name) {
  const port = await reservePort();
  const run = launch(t, process.execPath, [join(import.meta.dirname, 'app.js'), name, port]);
  await run.prints(/ready/);
  const host = `127.0.0.1:${port}`;
  return {
    name,
    host,
    lives: () => !('code' in run),
    kill: run.kill,
    /** 'well', 'failing' or 'slow'. Its pages are served as ever. */
    setHealth: (health) =>
      request(
        { url: `http://${host}` },
        { method: 'PUT', path: `/healthz/${health}`, agent: false },
      ),
  };
}

/** Lends three apps to one scene at a time, since starting them takes as long as many a scene. */
export function appLender(t) {
  const idle = [];
  return async (borrow) => {
    const apps = idle.pop() ?? [];
    for (const [index, name] of ['app-1', 'app-2', 'app-3'].entries())
      if (!apps[index]?.lives()) apps[index] = await startApp(t, name);
    const result = await borrow(apps);
    await Promise.all(apps.filter((app) => app.lives()).map((app) => app.setHealth('well')));
    idle.push(apps);
    return result;
  };
}
