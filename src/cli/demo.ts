import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { fileSource } from '../config/source.js';
import { messageOf } from '../errors.js';
import { listen, tryAddress } from '../system/listen.js';
import { createServer } from '../system/node-http.js';
import { DemoApp } from './demo-app.js';
import { exitSoon, stopSignal } from './signals.js';

const FILE = fileURLToPath(new URL('../../config/demo.yaml', import.meta.url));

export function demoCommand(program: Command): void {
  program
    .command('demo')
    .description('run sample upstreams, and the proxy in front of them')
    .option('--listen <address>', 'a port, or host:port (default: 8080, or any free port)')
    .action(demo);
}

async function demo(options: { listen?: string }): Promise<void> {
  const stopped = stopSignal();
  const apps = [1, 2, 3, 4].map((number) => new DemoApp(`app-${number}`));
  const switchboard = createServer(({ method, url = '' }, response) => {
    const [, name, action] = /^\/(.+)\/(stop|start)$/.exec(url) ?? [];
    const app = apps.find((candidate) => candidate.name === name);
    if (method !== 'POST' || !app) {
      response.writeHead(404).end('POST to /app-1/stop or /app-1/start\n');
    } else if (action === 'stop') {
      app.stop();
      response.end(`${app.name} stopped\n`);
    } else {
      app.start().then(
        () => response.end(`${app.name} started\n`),
        (error: unknown) => response.writeHead(500).end(`${messageOf(error)}\n`),
      );
    }
  });

  try {
    for (const app of apps) await app.start();
    const { port } = await listen(switchboard, { host: '127.0.0.1', port: 0 });
    const env = {
      ...Object.fromEntries(apps.map((app, index) => [`APP_${index + 1}_PORT`, `${app.port}`])),
      // Someone who picks the port may be running several demos.
      PORT: `${options.listen ? 0 : await freePort(8080)}`,
      ADMIN_PORT: `${options.listen ? 0 : await freePort(9901)}`,
      ...(process.env.RINGWAY_LISTEN && { RINGWAY_LISTEN: process.env.RINGWAY_LISTEN }),
    };
    const flags = options.listen
      ? { listen: { flag: '--listen', value: options.listen } }
      : undefined;
    const { Controller } = await import('../runtime/controller.js');
    const controller = new Controller(fileSource(FILE, { env, flags }));
    await controller.start();
    const stopTraffic = (await import('./demo-traffic.js')).sendSampleTraffic(controller.url);
    console.log(guide(controller.url, controller.adminUrl!, `http://127.0.0.1:${port}`));
    await stopped;
    await stopTraffic();
    await controller.close();
  } finally {
    for (const app of apps) app.stop();
    switchboard.close();
    exitSoon();
  }
}

/** The usual port, or 0 for any if that is taken: a demo should simply run. */
function freePort(port: number): Promise<number> {
  return tryAddress({ host: '127.0.0.1', port }).then(
    () => port,
    () => 0,
  );
}

function guide(proxy: string, admin: string, switchboard: string): string {
  const everyone = `for user in ann bob cho dev eva fay gus hal; do curl -H "X-Session-Id: $user" ${proxy}; done`;
  return `
Ringway is at ${proxy}, in front of four sample apps. Its config is
${FILE}

Its status page is at ${admin}, with some sample traffic running.

In another terminal, run this twice. Each user stays on one app:

  ${everyone}

Stop an app and run it again. Only that app's users move, and no request fails:

  curl -X POST ${switchboard}/app-2/stop

Start the app, and within a second or two they are back:

  curl -X POST ${switchboard}/app-2/start

Ctrl-C stops everything.
`;
}
