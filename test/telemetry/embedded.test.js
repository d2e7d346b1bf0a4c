import { metrics, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import test from 'ava';
import { request } from '../support/client.js';
import { proxyFor } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';

test('a program that embeds Ringway gets its spans and metrics in its own SDK', async (t) => {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
  const reader = new MetricReader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));

  const upstreams = await socketApps(t, 1, ({ url }, response) =>
    response.writeHead(Number(url.slice(1))).end(),
  );
  const proxy = await proxyFor(t, upstreams);
  await request(proxy, { path: '/404', method: 'PURGE' });
  await request(proxy, { path: '/503' });
  await openSocket(t, proxy);
  await until(() => exporter.getFinishedSpans().length === 6);

  const { CLIENT, SERVER } = SpanKind;
  const { ERROR, UNSET } = SpanStatusCode;
  t.deepEqual(
    exporter
      .getFinishedSpans()
      .map(({ name, kind, status, attributes }) => [
        name,
        kind,
        status.code,
        attributes['http.response.status_code'],
      ]),
    [
      ['HTTP', CLIENT, ERROR, 404],
      ['HTTP', SERVER, UNSET, 404],
      ['GET', CLIENT, ERROR, 503],
      ['GET', SERVER, ERROR, 503],
      ['GET', CLIENT, UNSET, 101],
      ['GET', SERVER, UNSET, 101],
    ],
  );
  const [{ metrics: collected }] = (await reader.collect()).resourceMetrics.scopeMetrics;
  t.like(collected.find(({ descriptor }) => descriptor.name === 'ringway.tunnels').dataPoints, [
    { value: 1 },
  ]);
});
