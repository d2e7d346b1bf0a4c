// What can be checked of the files in docker/ with no engine. image.test.js runs the image.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { parse, parseAllDocuments } from 'yaml';
import { loadConfig } from '../../dist/config/load.js';
import { ROOT, scratchFile } from '../support/files.js';
import { ringway } from '../support/processes.js';

const read = (name) => readFileSync(join(ROOT, 'docker', name), 'utf8');

test("the Kubernetes example's config is valid, and agrees with its manifests", async (t) => {
  const manifests = parseAllDocuments(read('kubernetes.yaml')).map((document) => document.toJS());
  const find = (kind, name) =>
    manifests.find((one) => one.kind === kind && one.metadata.name === name);
  const file = scratchFile(t, find('ConfigMap', 'ringway').data['ringway.yaml']);
  const env = { NAMESPACE: 'shop', ADMIN_TOKEN: 'token', REDIS_PASSWORD: 'password' };
  const { stdout, stderr } = await ringway(t, ['check', '--print', '-c', file], { env });
  t.is(stderr, '');

  const config = JSON.parse(stdout);
  const pod = find('Deployment', 'ringway').spec.template.spec;
  const [{ ports, volumeMounts, lifecycle }] = pod.containers;
  const stopping =
    Number(lifecycle.preStop.exec.command[1]) + loadConfig(file, { env }).timeouts.shutdown / 1000;
  t.true(pod.terminationGracePeriodSeconds > stopping);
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

test('the compose file waits for as long as requests may take to finish', (t) => {
  const { environment, stop_grace_period } = parse(read('compose.yaml')).services.ringway;
  const { timeouts } = loadConfig(join(ROOT, 'docker/ringway.yaml'), { env: environment });
  t.true(Number(/^(\d+)s$/.exec(stop_grace_period)[1]) * 1000 > timeouts.shutdown);
});
