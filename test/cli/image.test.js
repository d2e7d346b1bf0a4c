import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { request } from '../support/client.js';
import { ROOT } from '../support/files.js';
import { CLI, launch, listening, ringway } from '../support/processes.js';
import { apps, reservePort } from '../support/servers.js';

// It stands for the image's working directory, since it has the same ringway.yaml.
const cwd = join(ROOT, 'docker');
const CMD = JSON.parse(/^CMD (.*)/m.exec(readFileSync(join(cwd, 'Dockerfile'), 'utf8'))[1]);

for (const [key, issuesCookie] of [
  ['', true],
  ['header:X-Tenant', false],
]) {
  test(`the image keeps its config under RINGWAY_UPSTREAMS and RINGWAY_KEY=${key}`, async (t) => {
    const [upstream] = await apps(t, 1);
    const env = {
      RINGWAY_UPSTREAMS: upstream.url,
      RINGWAY_KEY: key,
      RINGWAY_LISTEN: '127.0.0.1:0',
      RINGWAY_ADMIN_LISTEN: await reservePort(),
    };
    const proxy = await listening(launch(t, process.execPath, [CLI, ...CMD], { cwd, env }));
    const { app, headers } = await request(proxy);
    t.deepEqual([app, 'set-cookie' in headers], ['app-1', issuesCookie]);
    t.like((await proxy.status()).holds, { store: 'memory' });
    t.like(await ringway(t, ['status'], { cwd, env }), { code: 0, stderr: '' });
  });
}

test('a command says when RINGWAY_UPSTREAMS keeps it from reading the file at hand', async (t) => {
  const env = { RINGWAY_UPSTREAMS: '127.0.0.1:1', RINGWAY_KEY: 'ip' };
  const { code, stdout, stderr } = await ringway(t, ['check'], { cwd, env });
  t.deepEqual([code, stdout], [0, 'the config is valid\n']);
  t.regex(stderr, /^Warning: ringway.yaml is not read.*-c ringway.yaml/);
});

test('undici is pinned, since one of its inner files is imported', (t) => {
  const read = (path) => JSON.parse(readFileSync(join(ROOT, path), 'utf8'));
  t.is(read('package.json').dependencies.undici, read('node_modules/undici/package.json').version);
});
