import test from 'ava';
import { resolveConfig } from '../../dist/config/load.js';
import { printConfig } from '../../dist/config/print.js';
import { Certificates } from '../../dist/runtime/certificates.js';
import { authority, DAY } from '../support/certificates.js';
import { callAdmin } from '../support/client.js';
import { scratchFile } from '../support/files.js';
import { ringway } from '../support/processes.js';
import { proxyFor } from '../support/proxy.js';
import { rawApp } from '../support/servers.js';
import { until } from '../support/wait.js';

const BASE = { key: 'ip', upstreams: ['a:1'] };
const configWith = (tls) => resolveConfig({ ...BASE, tls });
const lasting = (ca, starts, days, name = 'site') =>
  ca.issueWith({ type: 'ec', starts, ends: starts + days * DAY }, name).files;

test('a warning comes with a quarter of the lifetime left, and at most 30 days ahead', (t) => {
  const ca = authority(t);
  for (const [days, quiet] of [
    [6, 4.5],
    [90, 67.5],
    [365, 335],
  ]) {
    let now = quiet * DAY;
    const certificates = new Certificates({ record() {} }, () => now);
    certificates.follow(configWith(lasting(ca, 0, days)));
    certificates.close();
    t.deepEqual(certificates.warnings, []);
    now++;
    t.like(certificates.warnings, [{ type: 'certificate-expiring' }]);
  }
});

test('time alone brings one event near the end and one past it, until a renewal', async (t) => {
  const ca = authority(t);
  const events = [];
  let now = 0;
  const certificates = new Certificates({ record: (event) => events.push(event) }, () => now, 1);
  t.teardown(() => certificates.close());
  const files = lasting(ca, 0, 90);
  certificates.follow(configWith(files));
  now = 80 * DAY;
  await until(() => events.length > 0);
  certificates.follow(configWith(files));
  now = 91 * DAY;
  await until(() => events.length > 1);
  certificates.follow(configWith(lasting(ca, now, 90)));
  t.deepEqual(certificates.warnings, []);
  t.deepEqual(
    events.map(({ message }) => /expire. at [^,]+/.exec(message)[0]),
    ['expires at 1970-04-01T00:00:00Z', 'expired at 1970-04-01T00:00:00Z'],
  );
});

test('the status, the metrics and check show when certificates end', async (t) => {
  const ca = authority(t);
  const [good, old] = [ca.issueWith({ type: 'ec' }, 'A.test', '::1').files, lasting(ca, 0, 1)];
  const tls = { certificates: [good, old, good] };
  const proxy = await proxyFor(t, [await rawApp(t)], { tls, admin: { listen: 0 } });
  const status = await proxy.status();
  t.like(status.certificates, [
    { file: good.cert, names: ['a.test', '0:0:0:0:0:0:0:1'] },
    { file: old.cert, names: ['site'], ends: '1970-01-02T00:00:00.000Z' },
  ]);
  t.like(status.warnings, [{ type: 'certificate-expiring' }]);
  t.is(status.events.filter(({ type }) => type === 'certificate-expiring').length, 1);
  const { body } = await callAdmin(proxy, 'GET', '/metrics');
  t.true(body.includes(`ringway_certificate_expiry_timestamp_seconds{file="${old.cert}"} 86400`));

  const check = await ringway(t, ['check', '-c', scratchFile(t, { ...BASE, tls })]);
  t.is(check.code, 0);
  t.regex(check.stderr, /tls.certificates\[1].cert: .* expired at 1970-01-02/);
  t.regex(check.stderr, /tls.certificates\[2].cert: no client will get/);
});

test('mistakes in tls are named', (t) => {
  const ca = authority(t);
  const [a, b] = ['a', 'b'].map((name) => ca.issueWith({ type: 'ec' }, name).files);
  const cutShort = scratchFile(t, ca.ca + ca.ca.slice(0, 200));
  for (const [tls, message] of [
    [{}, /tls: needs cert and key, or a list/],
    [{ key: a.key }, /tls.cert: found nothing/],
    [{ ...a, certificates: [b] }, /tls.certificates: cannot stand beside cert and key/],
    [{ certificates: [a.cert] }, /certificates\[0]: .*allowed: a map of cert and key/],
    [{ certificates: [a, { cert: b.cert }] }, /certificates\[1].key: found nothing/],
    [{ certificates: [a, { ...b, key: a.key }] }, /certificates\[1].key: .* is not the key of/],
    [{ certificates: [{ ...a, cert: 'none.pem' }] }, /certificates\[0].cert: .*no such file/],
    [{ ...a, clientCa: b.cert }, /tls.clientCa: .*does not hold .*a root/],
    [{ ...a, clientCa: cutShort }, /tls.clientCa: .*does not hold whole certificates/],
    [{ ...a, redirectFrom: 8080 }, /tls.redirectFrom: is the same as listen/],
  ])
    t.throws(() => configWith(tls), { message });
});

test('tls prints as it was written', (t) => {
  const ca = authority(t);
  const { files } = ca.issueWith({ type: 'ec' }, 'a');
  for (const tls of [files, { certificates: [files], clientCa: ca.file, redirectFrom: '[::]:80' }])
    t.deepEqual(JSON.parse(printConfig(configWith(tls))).tls, tls);
});
