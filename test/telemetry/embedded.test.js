import { metrics, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import test from 'ava';
import { request } from '../support/client.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';

test('a program that embeds Ringway gets its spans and metrics in its own SDK', async (t) => {
  const exporter = new InMemorySpanExporter();
  const tenants = [];
  const processor = Object.assign(new SimpleSpanProcessor(exporter), {
    onStart: (_, context) =>
      tenants.push(propagation.getBaggage(context)?.getEntry('tenant').value),
  });
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [processor] }));
  const reader = new MetricReader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));

  const upstreams = await socketApps(t, 1, ({ url }, response) =>
    response.writeHead(Number(url.slice(1))).end(),
  );
  const proxy = await proxyFor(t, upstreams);
  await request(proxy, { path: '/404', method: 'PURGE' });
  await request(proxy, { path: '/503', headers: { baggage: 'tenant=acme' } });
  await openSocket(t, proxy);
  await until(() => exporter.getFinishedSpans().length === 6);
  t.deepEqual(tenants.filter(Boolean), ['acme', 'acme']);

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
  const values = async (name) => {
    const [{ metrics: collected }] = (await reader.collect()).resourceMetrics.scopeMetrics;
    const { dataPoints } = collected.find(({ descriptor }) => descriptor.name === name);
    return Object.fromEntries(
      dataPoints.map(({ attributes, value }) => [attributes.upstream, value]),
    );
  };
  t.deepEqual(await values('ringway.tunnels'), { 'app-1': 1 });
  await proxy.reload(
    settingsFor([{ name: 'next', url: upstreams[0].url }], { log: { level: 'silent' } }),
  );
  t.deepEqual(await values('ringway.upstream.up'), { 'app-1': 0, next: 1 });
});
