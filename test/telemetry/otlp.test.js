import test from 'ava';
import { keys, request, servers, tally } from '../support/client.js';
import { save } from '../support/files.js';
import { proxyProcess } from '../support/processes.js';
import { settingsFor } from '../support/proxy.js';
import { app, apps, echo } from '../support/servers.js';
import { until } from '../support/wait.js';
import { get, rawClient } from '../support/wire.js';
import { collector } from './collector.js';

const [TRACE, PARENT] = ['4bf92f3577b34da6a3ce929d0e0e4736', '00f067aa0ba902b7'];
const CONTEXT = { traceparent: `00-${TRACE}-${PARENT}-01`, tracestate: 'vendor=1' };
const JSON_PROTOCOL = { OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json' };

for (const workers of [1, 2]) {
  test(`with ${workers} workers, a request has a server span and a client span for each attempt`, async (t) => {
    const otlp = await collector(t);
    const [dead, spare] = await apps(t, 2);
    const settings = { workers, key: 'query:room', telemetry: { otlp: otlp.url } };
    const proxy = await proxyProcess(t, [dead, { ...spare.entry, backup: true }], settings, {
      env: JSON_PROTOCOL,
    });
    dead.stop();
    const { headers } = (
      await request(proxy, { path: '/chat?room=hunter2&page=2', headers: CONTEXT })
    ).json();
    await proxy.kill('SIGTERM');

    const [failed, retried, server, ...others] = otlp.spans();
    t.deepEqual(others, []);
    t.like(server, {
      name: 'GET',
      kind: 2,
      traceId: TRACE,
      parentSpanId: PARENT,
      status: { code: 0 },
      attributes: {
        'http.request.method': 'GET',
        'http.response.status_code': 200,
        'url.scheme': 'http',
        'url.path': '/chat',
        'url.query': 'room=REDACTED&page=2',
        'ringway.reason': 'stand-in',
      },
    });
    const child = { kind: 3, traceId: TRACE, parentSpanId: server.spanId };
    t.like(failed, {
      ...child,
      status: { code: 2 },
      attributes: { 'error.type': 'connection_refused', 'server.port': dead.port },
    });
    t.like(retried, {
      ...child,
      attributes: {
        'http.request.resend_count': 1,
        'url.full': `${spare.url}/chat?room=REDACTED&page=2`,
      },
    });
    t.like(headers, { traceparent: `00-${TRACE}-${retried.spanId}-01`, tracestate: 'vendor=1' });
    t.false(otlp.posts.some(({ body }) => body.includes('hunter2')));

    const named = (name) =>
      otlp.metrics().scopeMetrics[0].metrics.find((metric) => metric.name === name);
    t.is(
      named('ringway.requests').sum.dataPoints.reduce((sum, { asDouble }) => sum + asDouble, 0),
      1,
    );
    t.is(named('ringway.request.duration.seconds').histogram.dataPoints.at(-1).count, 1);
  });
}

test('the standard variables work, and protobuf is the default', async (t) => {
  const otlp = await collector(t);
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: otlp.url,
    OTEL_EXPORTER_OTLP_HEADERS: 'x-team=web',
    OTEL_SERVICE_NAME: 'front-door',
  };
  const proxy = await proxyProcess(t, await apps(t, 1), {}, { env });
  await request(proxy);
  await proxy.kill('SIGTERM');
  t.deepEqual(
    otlp.posts.map(({ path }) => path),
    ['/v1/traces', '/v1/metrics'],
  );
  for (const { headers, body } of otlp.posts) {
    t.like(headers, { 'content-type': 'application/x-protobuf', 'x-team': 'web' });
    t.true(body.includes('front-door'));
  }
});

test('with tracing off, the context passes untouched and no part of the SDK is loaded', async (t) => {
  const proxy = await proxyProcess(
    t,
    await apps(t, 1),
    { admin: { listen: 0 } },
    { env: { NODE_DEBUG: 'module' } },
  );
  const headers = { traceparent: 'not even valid', tracestate: 'a=1' };
  t.like((await request(proxy, { headers })).json().headers, headers);
  t.regex(proxy.stderr, /undici/);
  t.notRegex(proxy.stderr, /@opentelemetry/);
  await request({ url: proxy.adminUrl }, { path: '/metrics' });
  await proxy.kill('SIGTERM');
  t.regex(proxy.stderr, /@opentelemetry\/sdk-metrics/);
  t.notRegex(proxy.stderr, /@opentelemetry\/(sdk-trace|exporter-trace)/);
});

test('an upstream that joins later has counts that start later', async (t) => {
  const otlp = await collector(t);
  const upstreams = await apps(t, 2);
  const settings = { telemetry: { otlp: otlp.url } };
  const proxy = await proxyProcess(t, [upstreams[0]], settings, { env: JSON_PROTOCOL });
  const now = BigInt(Date.now()) * 1_000_000n;
  save(proxy.file, settingsFor(upstreams, settings));
  await proxy.logged('reload');
  await proxy.kill('SIGTERM');
  const { sum } = otlp
    .metrics()
    .scopeMetrics[0].metrics.find(({ name }) => name === 'ringway.retries');
  t.deepEqual(
    sum.dataPoints.map(({ startTimeUnixNano }) => BigInt(startTimeUnixNano) > now),
    [false, true],
  );
});

test('a collector that refuses is named in the log, once for each signal', async (t) => {
  let posts = 0;
  const refusing = await app(t, 'collector', (request, response) => {
    if (request.url === '/v1/traces') posts++;
    response.writeHead(401).end();
  });
  const env = { OTEL_BSP_SCHEDULE_DELAY: '1' };
  const proxy = await proxyProcess(
    t,
    await apps(t, 1),
    { telemetry: { otlp: refusing.url } },
    { env },
  );
  await until(async () => (await request(proxy)) && posts > 2);
  await proxy.kill('SIGTERM');
  t.deepEqual(
    proxy.logs().flatMap(({ signal }) => signal ?? []),
    ['traces', 'metrics'],
  );
});

test('a client that leaves is no error in the spans', async (t) => {
  const otlp = await collector(t);
  const [upstream] = await apps(t, 1, (_, response) => response.write('open'));
  const settings = { telemetry: { otlp: otlp.url }, log: { access: true } };
  const proxy = await proxyProcess(t, [upstream], settings, { env: JSON_PROTOCOL });
  const client = rawClient(t, proxy).send(get('/'));
  await client.sees('open');
  client.socket.destroy();
  await proxy.logged('request');
  await proxy.kill('SIGTERM');
  t.like(otlp.spans(), [
    { status: { code: 0 } },
    { status: { code: 0 }, attributes: { 'ringway.client_left': true, 'server.port': 80 } },
  ]);
});

test('a collector that never answers holds up neither requests nor the exit', async (t) => {
  let posts = 0;
  const silent = await app(t, 'collector', () => posts++);
  const env = {
    OTEL_BSP_SCHEDULE_DELAY: '1',
    OTEL_METRIC_EXPORT_INTERVAL: '10',
    OTEL_EXPORTER_OTLP_TIMEOUT: '3600000',
  };
  const proxy = await proxyProcess(
    t,
    await apps(t, 1, echo),
    { telemetry: { otlp: silent.url } },
    { env },
  );
  t.deepEqual(tally(await servers(proxy, keys(3000))), { 'app-1': 3000 });
  t.true(posts > 0);
  t.is(await proxy.kill('SIGTERM'), 0);
});
