import test from 'ava';
import { request } from '../support/client.js';
import { proxyProcess } from '../support/processes.js';
import { apps } from '../support/servers.js';
import { collector } from './collector.js';

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';
const traceparent = `00-${TRACE}-00f067aa0ba902b7-01`;

/** Runs a proxy under these variables for one request with each set of fields. */
async function run(t, variables, { workers = 1, requests = [{}] } = {}) {
  const otlp = await collector(t);
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: otlp.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    ...variables,
  };
  const proxy = await proxyProcess(t, await apps(t, 1), { workers }, { env });
  const received = [];
  for (const headers of requests) received.push((await request(proxy, { headers })).json().headers);
  t.is(await proxy.kill('SIGTERM'), 0);
  const warnings = proxy
    .logs()
    .filter(({ level, event }) => level === 'warn' && event !== 'few-descriptors');
  const sent = (field) => otlp.posts.map(({ path, headers }) => `${path} ${headers[field]}`);
  return { otlp, received, warnings, sent, ignored: warnings.map(({ variable }) => variable) };
}

test('a protocol that is not supported gets one warning, however many workers there are', async (t) => {
  const { warnings, sent } = await run(t, { OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' }, { workers: 2 });
  t.is(warnings.length, 1);
  t.regex(warnings[0].msg, /^OTEL_EXPORTER_OTLP_PROTOCOL.*"grpc".*4318/);
  t.deepEqual(sent('content-type'), [
    '/v1/traces application/x-protobuf',
    '/v1/metrics application/x-protobuf',
  ]);
});

test("a signal's own protocol comes first, unless it is not supported", async (t) => {
  const { ignored, sent } = await run(t, {
    OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: 'grpc',
    OTEL_EXPORTER_OTLP_METRICS_PROTOCOL: 'http/protobuf',
  });
  t.deepEqual(ignored, ['OTEL_EXPORTER_OTLP_TRACES_PROTOCOL']);
  t.deepEqual(sent('content-type'), [
    '/v1/traces application/json',
    '/v1/metrics application/x-protobuf',
  ]);
});

test('values take any letter case', async (t) => {
  const { ignored, sent } = await run(t, {
    OTEL_EXPORTER_OTLP_PROTOCOL: 'HTTP/JSON',
    OTEL_EXPORTER_OTLP_COMPRESSION: 'GZIP',
    OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE: 'Cumulative',
    OTEL_TRACES_SAMPLER: 'ALWAYS_OFF',
  });
  t.deepEqual(ignored, []);
  t.deepEqual(sent('content-type'), ['/v1/metrics application/json']);
  t.deepEqual(sent('content-encoding'), ['/v1/metrics gzip']);
});

test('a sampler takes its ratio, and may follow the parent', async (t) => {
  const { otlp } = await run(
    t,
    { OTEL_TRACES_SAMPLER: 'ParentBased_TraceIdRatio', OTEL_TRACES_SAMPLER_ARG: '0' },
    { requests: [{}, { traceparent }] },
  );
  t.deepEqual(
    otlp.spans().map(({ traceId }) => traceId),
    [TRACE, TRACE],
  );
});

test('each value that cannot be honoured is named, and the default applies', async (t) => {
  const variables = {
    OTEL_SDK_DISABLED: 'yes',
    OTEL_TRACES_EXPORTER: 'zipkin,otlp',
    OTEL_EXPORTER_OTLP_COMPRESSION: 'zstd',
    OTEL_PROPAGATORS: 'b3',
    OTEL_TRACES_SAMPLER: 'xray',
    OTEL_METRIC_EXPORT_INTERVAL: '99999999999',
    OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE: 'delta',
    OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION: 'base2_exponential_bucket_histogram',
  };
  const { otlp, ignored } = await run(t, variables, { requests: [{ traceparent }] });
  t.deepEqual(ignored.sort(), Object.keys(variables).sort());
  t.like(otlp.spans(), [{ traceId: TRACE }, { traceId: TRACE }]);
  t.is(otlp.posts.length, 2);
  t.like(otlp.metrics().scopeMetrics[0].metrics[0].sum, { aggregationTemporality: 2 });
});

test('an endpoint that is no HTTP URL turns its signal off, and is not repeated in the log', async (t) => {
  const { otlp, ignored, warnings } = await run(t, {
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: 'grpc://me:hunter2@127.0.0.1:1',
  });
  t.deepEqual(ignored, ['OTEL_EXPORTER_OTLP_TRACES_ENDPOINT']);
  t.notRegex(JSON.stringify(warnings), /hunter2/);
  t.deepEqual(
    otlp.posts.map(({ path }) => path),
    ['/v1/metrics'],
  );
});

test('variables that concern nothing that is on get no warning', async (t) => {
  const { ignored } = await run(t, {
    OTEL_EXPORTER_OTLP_ENDPOINT: '',
    OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc',
    OTEL_PROPAGATORS: 'b3',
  });
  t.deepEqual(ignored, []);
});

for (const [propagators, continued, warnings] of [
  ['none', false, 0],
  ['baggage', false, 0],
  ['TraceContext', true, 0],
  ['b3, tracecontext,b3,jaeger', true, 1],
]) {
  test(`OTEL_PROPAGATORS=${propagators} ${continued ? 'continues' : 'leaves'} the caller's trace`, async (t) => {
    const { otlp, received, ignored } = await run(
      t,
      { OTEL_PROPAGATORS: propagators },
      { requests: [{ traceparent, baggage: 'a=1' }, {}] },
    );
    t.is(ignored.length, warnings);
    t.is(otlp.spans()[0].traceId === TRACE, continued);
    t.is(received[0].traceparent !== traceparent, continued);
    t.is(received[0].baggage, 'a=1');
    t.is('traceparent' in received[1], continued);
  });
}

test('no empty tracestate is sent', async (t) => {
  const requests = [{}, { tracestate: '' }, { tracestate: 'no pair' }, { tracestate: 'a=1' }];
  const { received } = await run(
    t,
    {},
    { requests: requests.map((more) => ({ traceparent, ...more })) },
  );
  t.deepEqual(
    received.map(({ tracestate }) => tracestate),
    [undefined, undefined, undefined, 'a=1'],
  );
});
