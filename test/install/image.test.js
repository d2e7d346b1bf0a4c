import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { parse } from 'yaml';
import { keys, request } from '../support/client.js';
import { ROOT } from '../support/files.js';
import { launch, listening } from '../support/processes.js';
import { accepts } from '../support/programs.js';
import { app, reservePort } from '../support/servers.js';
import { mapConcurrently, until } from '../support/wait.js';
import { CONFINED, startEngine } from './podman.js';

const read = (name) => readFileSync(join(ROOT, 'docker', name), 'utf8');
const { services } = parse(read('compose.yaml'));
const IMAGE = 'localhost/ringway';

const engine = await startEngine();
const { podman, attempt, problem } = engine;
if (problem) {
  const rule = '!'.repeat(100);
  console.error(
    `${rule}\nTHE IMAGE IS NOT TESTED: no container can run here.\n${problem}\n${rule}`,
  );
} else {
  test.after.always(engine.close);
}
const withEngine = problem ? test.skip : test;

let building;
const built = () =>
  (building ??= podman(
    'build',
    ...CONFINED,
    // The OCI format has no health check, and vfs would copy the whole root for each layer.
    ...['--format=docker', '--layers=false'],
    ...['--file', join(ROOT, 'docker/Dockerfile'), '--tag', IMAGE, ROOT],
  ));

/** `podman run`'s arguments for what the compose file asks, with the listeners on loopback. */
async function asComposed(name, variables) {
  await built();
  const { environment, read_only, cap_drop, security_opt, volumes } = services.ringway;
  const env = {
    ...environment,
    RINGWAY_LISTEN: `127.0.0.1:${await reservePort()}`,
    RINGWAY_ADMIN_LISTEN: `127.0.0.1:${await reservePort()}`,
    ...variables,
  };
  return [
    ...['run', '--rm', `--name=${name}`, ...CONFINED],
    // Docker, unlike podman, leaves /tmp read-only too.
    ...[`--read-only=${read_only}`, '--read-only-tmpfs=false'],
    ...cap_drop.map((capability) => `--cap-drop=${capability}`),
    ...security_opt.map((option) => `--security-opt=${option}`),
    ...volumes.map((volume) => `--volume=${volume}`),
    ...Object.entries(env).map(([variable, value]) => `--env=${variable}=${value}`),
  ];
}

async function startContainer(t, name, variables) {
  const args = [...engine.flags, ...(await asComposed(name, variables)), IMAGE];
  const run = launch(t, 'podman', args, { env: engine.env });
  t.teardown(() => attempt('rm', '--force', '--time=0', name));
  const signal = (which) => podman('kill', `--signal=${which}`, name);
  return Object.assign(await listening(run), { signal });
}

async function composedApp(t) {
  const port = await reservePort();
  const [, ...script] = services.app.command;
  launch(
    t,
    process.execPath,
    script.map((text) => text.replace('env.PORT', "env.PORT, '127.0.0.1'")),
    { env: { PORT: port } },
  );
  await accepts(port);
  return port;
}

withEngine('the image builds, and its health check fails while no proxy runs', async (t) => {
  await podman(...(await asComposed('idle')), '--detach', '--entrypoint=sleep', IMAGE, '600');
  t.teardown(() => attempt('rm', '--force', '--time=0', 'idle'));
  t.like(await attempt('healthcheck', 'run', 'idle'), { code: 1, stdout: 'unhealthy\n' });

  const [{ Config }] = JSON.parse(await podman('image', 'inspect', IMAGE));
  const port = parse(read('ringway.yaml')).listen.replace('0.0.0.0:', '');
  t.deepEqual(Object.keys(Config.ExposedPorts), [`${port}/tcp`]);
  t.true(services.ringway.ports[0].endsWith(`:${port}`));
  t.deepEqual(
    services.ringway.volumes,
    Object.keys(Config.Volumes).map((path) => `state:${path}`),
  );
});

withEngine("without root or a writable root, it serves compose's app and reloads", async (t) => {
  const proxy = await startContainer(t, 'plain', { APP: `localhost:${await composedApp(t)}` });
  t.is((await request(proxy)).status, 200);
  t.like(await attempt('healthcheck', 'run', 'plain'), { code: 0 });
  t.like(await proxy.status(), { pid: 1, warnings: [] });

  const facts = `JSON.stringify({
    status: fs.readFileSync('/proc/1/status', 'utf8'),
    mounts: fs.readFileSync('/proc/1/mounts', 'utf8'),
    packages: fs.readdirSync('/opt/ringway/node_modules'),
  })`;
  const inside = JSON.parse(await podman('exec', 'plain', 'node', '-p', facts));
  t.regex(inside.status, /^Uid:\t1000\t1000\t/m);
  t.regex(inside.status, /^CapBnd:\t0+$/m);
  t.regex(inside.mounts, /^\S+ \/ \S+ ro,/m);
  t.false(inside.packages.includes('typescript'));

  await proxy.signal('HUP');
  await proxy.logged('reload');
  await proxy.signal('TERM');
  t.is(await proxy.exit, 0);
});

withEngine(
  'SIGTERM lets a request finish, and the next container keeps the sessions',
  async (t) => {
    let waiting;
    const old = await app(t, 'old', ({ url }, response) =>
      url === '/slow' ? (waiting = response) : response.end(),
    );
    const added = await app(t, 'added');
    const users = keys(40);
    const visit = (proxy) =>
      mapConcurrently(users, async (user) => {
        return (await request(proxy, { headers: { 'x-session-id': user } })).app;
      });

    // Each listen address has its own state.
    const same = { RINGWAY_LISTEN: `127.0.0.1:${await reservePort()}` };
    const first = await startContainer(t, 'first', { ...same, RINGWAY_UPSTREAMS: old.url });
    t.deepEqual(new Set(await visit(first)), new Set(['old']));
    const slow = request(first, { path: '/slow' });
    await until(() => waiting);
    await first.signal('TERM');
    await until(() =>
      request(first, { agent: false }).then(
        () => false,
        () => true,
      ),
    );
    waiting.end('finished');
    t.like(await slow, { status: 200, body: 'finished' });
    t.is(await first.exit, 0);

    // With workers, as in the Kubernetes example.
    const grown = { ...same, RINGWAY_UPSTREAMS: `${old.url},${added.url}`, RINGWAY_WORKERS: 2 };
    const second = await startContainer(t, 'second', grown);
    t.true((await second.status()).state.folder.startsWith('/var/lib/ringway/'));
    t.deepEqual(new Set(await visit(second)), new Set(['old']));
    await second.signal('TERM');
    t.is(await second.exit, 0);

    // It was the volume that kept them.
    await podman('volume', 'rm', '--force', 'state');
    const third = await startContainer(t, 'third', grown);
    t.true((await visit(third)).includes('added'));
  },
);
