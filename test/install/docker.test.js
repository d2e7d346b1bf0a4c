import { execSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import test from 'ava';
import { parse, parseAllDocuments } from 'yaml';
import { request } from '../support/client.js';
import { ROOT, scratchFile, scratchFolder } from '../support/files.js';
import { launch, listening, ringway } from '../support/processes.js';
import { accepts } from '../support/programs.js';
import { reservePort } from '../support/servers.js';

const read = (name) => readFileSync(join(ROOT, 'docker', name), 'utf8');

/** Follows the Dockerfile with a scratch folder for each stage's root, and this machine's Node. */
function replay(t) {
  const stages = {};
  let stage;
  const inside = (path) => join(stage.root, path.startsWith('/') ? '' : stage.workdir, path);
  const steps = {
    FROM([, , name]) {
      stage = stages[name] = { root: scratchFolder(t), workdir: '/', env: {} };
      chmodSync(stage.root, 0o755);
    },
    WORKDIR: ([path]) => mkdirSync(inside((stage.workdir = path)), { recursive: true }),
    COPY(words) {
      const from = words[0].startsWith('--from=') ? stages[words.shift().slice(7)].root : ROOT;
      const to = words.pop();
      for (const path of words) {
        cpSync(join(from, path), inside(to.endsWith('/') ? to + basename(path) : to), {
          recursive: true,
          verbatimSymlinks: true,
        });
      }
    },
    RUN(words) {
      // Only root can give a folder away, and only root runs the result as another user.
      if (words[0] === 'chown' && process.getuid() !== 0) return;
      execSync(words.join(' '), { cwd: inside('.'), stdio: 'pipe' });
    },
    ENV([pair]) {
      const [name, path] = pair.split('=');
      stage.env[name] = inside(path);
    },
    VOLUME: ([path]) => (stage.volume = path),
    USER: ([user]) => (stage.user = user.split(':').map(Number)),
    EXPOSE: ([port]) => (stage.port = port),
    HEALTHCHECK: (words) =>
      (stage.health = JSON.parse(words.slice(words.indexOf('CMD') + 1).join(' '))),
    ENTRYPOINT: (words) => (stage.entrypoint = JSON.parse(words.join(' '))),
    CMD: (words) => (stage.cmd = JSON.parse(words.join(' '))),
  };
  for (const line of read('Dockerfile')
    .split('\n')
    .filter((line) => /^[^#]/.test(line))) {
    const [instruction, ...words] = line.split(' ');
    steps[instruction](words);
  }
  return { ...stage, inside };
}

test("the Dockerfile's steps give a proxy that serves compose's app, is healthy, obeys signals, and keeps its holds", async (t) => {
  const image = replay(t);
  const [uid, gid] = image.user;
  t.true(uid > 0);
  t.false(existsSync(image.inside('/opt/ringway/node_modules/typescript')));
  t.regex(read('ringway.yaml'), new RegExp(`^listen: 0.0.0.0:${image.port}$`, 'm'));

  const port = await reservePort();
  const [, ...script] = parse(read('compose.yaml')).services.app.command;
  launch(
    t,
    process.execPath,
    script.map((text) => text.replace('env.PORT', "env.PORT, '127.0.0.1'")),
    { env: { PORT: port } },
  );
  await accepts(port);

  // A copy, since this machine's Node may be where only root can reach it.
  cpSync(process.execPath, image.inside('/node'), { dereference: true });
  const env = {
    ...image.env,
    APP: `localhost:${port}`,
    RINGWAY_LISTEN: await reservePort(),
    RINGWAY_ADMIN_LISTEN: await reservePort(),
  };
  const run = ([command, ...args]) =>
    launch(
      t,
      image.inside(`/${command}`),
      args.map((arg) => (arg.startsWith('/') ? image.inside(arg) : arg)),
      {
        cwd: image.inside('.'),
        env,
        ...(process.getuid() === 0 && { uid, gid }),
      },
    );

  t.is(await run(image.health).exit, 1);
  const proxy = await listening(run([...image.entrypoint, ...image.cmd]));
  t.is((await request(proxy)).status, 200);
  t.is(await run(image.health).exit, 0);
  proxy.child.kill('SIGHUP');
  await proxy.logged('reload');
  t.is(await proxy.kill('SIGTERM'), 0);

  const next = await listening(run([...image.entrypoint, ...image.cmd]));
  t.like(await next.logged('restored'), { holds: 1 });
  t.true((await next.status()).state.folder.startsWith(image.inside(image.volume)));
  t.deepEqual(parse(read('compose.yaml')).services.ringway.volumes, [`state:${image.volume}`]);
});

test("the Kubernetes example's config is valid, and agrees with its manifests", async (t) => {
  const manifests = parseAllDocuments(read('kubernetes.yaml')).map((document) => document.toJS());
  const find = (kind, name) =>
    manifests.find((one) => one.kind === kind && one.metadata.name === name);
  const file = scratchFile(t, find('ConfigMap', 'ringway').data['ringway.yaml']);
  const env = { NAMESPACE: 'shop', ADMIN_TOKEN: 'token', REDIS_PASSWORD: 'password' };
  const { stdout, stderr } = await ringway(t, ['check', '--print', '-c', file], { env });
  t.is(stderr, '');

  const config = JSON.parse(stdout);
  const [{ ports, volumeMounts }] = find('Deployment', 'ringway').spec.template.spec.containers;
  t.deepEqual(
    [config.listen, config.admin.listen],
    ports.map(({ containerPort }) => `0.0.0.0:${containerPort}`),
  );
  // Its root is read-only.
  const [, volume] = /^VOLUME (.*)/m.exec(read('Dockerfile'));
  t.true(volumeMounts.some(({ mountPath }) => mountPath === volume));
  const app = find('Service', 'app').spec;
  t.is(app.clusterIP, 'None');
  t.true(config.upstreams[0].srv.includes(`_${app.ports[0].name}._tcp.app.shop.`));
  t.true(
    config.hold.store.endsWith(
      `@ringway-redis:${find('Service', 'ringway-redis').spec.ports[0].port}`,
    ),
  );
});

test("the image's default config is valid", async (t) => {
  t.like(await ringway(t, ['check', '-c', join(ROOT, 'docker/ringway.yaml')]), { code: 0 });
});
