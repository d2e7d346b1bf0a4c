import { setImmediate as nextTurn } from 'node:timers/promises';
import { type HrTime, ValueType } from '@opentelemetry/api';
import { millisToHrTime } from '@opentelemetry/core';
import { PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import {
  AggregationTemporality,
  DataPointType,
  type HistogramMetricData,
  MeterProvider,
  type MetricData,
  MetricReader,
  type PushMetricExporter,
  type ResourceMetrics,
} from '@opentelemetry/sdk-metrics';
import { DURATION_BOUNDS } from './counts.js';
import { countedSeries, instrument, type Readings, samplesOf } from './instruments.js';
import { describeService, type OtlpTarget } from './otlp.js';
import { VERSION } from '../version.js';

const SCOPE = { name: 'ringway', version: VERSION };
const SERIES_A_TURN = 500;
const STARTED = millisToHrTime(performance.timeOrigin);

class OnDemandReader extends MetricReader {
  protected async onShutdown(): Promise<void> {}
  protected async onForceFlush(): Promise<void> {}
}

/** In slices, between which requests get a turn, since a large pool has tens of thousands of series. */
export async function collect(readings: Readings): Promise<ResourceMetrics> {
  const resource = await describeService();
  const metrics: MetricData[] = [];
  for await (const samples of inTurns(samplesOf(readings), SERIES_A_TURN)) {
    // A new provider each time, since the SDK never forgets a series that it has seen.
    const reader = new OnDemandReader();
    const provider = new MeterProvider({ resource, readers: [reader] });
    instrument(provider.getMeter(SCOPE.name, SCOPE.version), () => samples);
    for (const metric of (await reader.collect()).resourceMetrics.scopeMetrics[0]!.metrics) {
      const begun = metrics.at(-1);
      if (begun?.descriptor.name !== metric.descriptor.name) metrics.push(metric);
      else (begun.dataPoints as unknown[]).push(...metric.dataPoints);
    }
  }
  metrics.push(durations(readings, millisToHrTime(Date.now())));
  // The counts began with their upstream or the process, and not with a provider.
  const joined = new Map(readings.pools.map(({ labels, joined }) => [labels.pool, joined]));
  for (const { dataPoints } of metrics) {
    for (const point of dataPoints) {
      const { pool, upstream } = point.attributes as { pool?: string; upstream: string };
      const time = joined.get(pool)?.get(upstream);
      Object.assign(point, { startTime: time === undefined ? STARTED : millisToHrTime(time) });
    }
  }
  return { resource, scopeMetrics: [{ scope: SCOPE, metrics }] };
}

async function* inTurns<T>(items: readonly T[], size: number): AsyncGenerator<T[]> {
  for (let from = 0; from < items.length; from += size) {
    if (items.length > size) await nextTurn();
    yield items.slice(from, from + size);
  }
}

/** The API has no histogram that can be observed, or summed over processes, so it is made here. */
function durations(readings: Readings, endTime: HrTime): HistogramMetricData {
  return {
    descriptor: {
      name: 'ringway.request.duration.seconds',
      description: "From a request's head to the end of its answer, or to a WebSocket's opening.",
      unit: 's',
      valueType: ValueType.DOUBLE,
    },
    aggregationTemporality: AggregationTemporality.CUMULATIVE,
    dataPointType: DataPointType.HISTOGRAM,
    dataPoints: countedSeries(readings).map(([attributes, { durations: counts, seconds }]) => ({
      startTime: STARTED,
      endTime,
      attributes,
      value: {
        buckets: { boundaries: [...DURATION_BOUNDS], counts },
        count: counts.reduce((sum, count) => sum + count, 0),
        sum: seconds,
      },
    })),
  };
}

export async function prometheusText({ resource, scopeMetrics }: ResourceMetrics): Promise<string> {
  const [timestamps, withoutTargetInfo, withoutScopeInfo] = [false, true, true];
  const serializer = new PrometheusSerializer(
    '',
    timestamps,
    undefined,
    withoutTargetInfo,
    withoutScopeInfo,
  );
  let text = '';
  for (const metric of scopeMetrics[0]!.metrics) {
    const lines = metric.dataPointType === DataPointType.HISTOGRAM ? DURATION_BOUNDS.length : 1;
    let first = true;
    for await (const dataPoints of inTurns<unknown>(
      metric.dataPoints,
      Math.ceil(SERIES_A_TURN / lines),
    )) {
      const metrics = [{ ...metric, dataPoints } as MetricData];
      const part = serializer.serialize({ resource, scopeMetrics: [{ scope: SCOPE, metrics }] });
      text += first ? part : part.replace(/^(#.*\n)+/, '');
      first = false;
    }
  }
  return text;
}

export async function otlpExporter({ options, json }: OtlpTarget): Promise<PushMetricExporter> {
  const { OTLPMetricExporter } = json
    ? await import('@opentelemetry/exporter-metrics-otlp-http')
    : await import('@opentelemetry/exporter-metrics-otlp-proto');
  return new OTLPMetricExporter(options);
}
