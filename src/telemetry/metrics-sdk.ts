import { type HrTime, ValueType } from '@opentelemetry/api';
import { millisToHrTime } from '@opentelemetry/core';
import { PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import {
  AggregationTemporality,
  DataPointType,
  type HistogramMetricData,
  MeterProvider,
  MetricReader,
  type PushMetricExporter,
  type ResourceMetrics,
} from '@opentelemetry/sdk-metrics';
import { DURATION_BOUNDS, type Tally } from './counts.js';
import { instrument, type Readings } from './instruments.js';
import { describeService, type OtlpTarget } from './otlp.js';
import { VERSION } from '../version.js';

const STARTED = millisToHrTime(performance.timeOrigin);

class OnDemandReader extends MetricReader {
  protected async onShutdown(): Promise<void> {}
  protected async onForceFlush(): Promise<void> {}
}

/** Through a new provider each time, since the SDK never forgets a series that it has seen. */
export async function collect(readings: Readings): Promise<ResourceMetrics> {
  const reader = new OnDemandReader({ cardinalitySelector: () => 1_000_000 });
  const provider = new MeterProvider({ resource: await describeService(), readers: [reader] });
  instrument(provider.getMeter('ringway', VERSION), () => readings);
  const { resourceMetrics } = await reader.collect();
  for (const { metrics } of resourceMetrics.scopeMetrics) {
    // The counts began with the process, and not with this provider.
    for (const { dataPoints } of metrics)
      for (const point of dataPoints) Object.assign(point, { startTime: STARTED });
    metrics.push(durations(readings.tally, millisToHrTime(Date.now())));
  }
  return resourceMetrics;
}

/** The API has no histogram that can be observed, or summed over processes, so it is made here. */
function durations(tally: Tally, endTime: HrTime): HistogramMetricData {
  return {
    descriptor: {
      name: 'ringway.request.duration.seconds',
      description: "From a request's head to the end of its answer, or to a WebSocket's opening.",
      unit: 's',
      valueType: ValueType.DOUBLE,
    },
    aggregationTemporality: AggregationTemporality.CUMULATIVE,
    dataPointType: DataPointType.HISTOGRAM,
    dataPoints: [...tally].map(([upstream, { durations: counts, seconds }]) => ({
      startTime: STARTED,
      endTime,
      attributes: { upstream },
      value: {
        buckets: { boundaries: [...DURATION_BOUNDS], counts },
        count: counts.reduce((sum, count) => sum + count, 0),
        sum: seconds,
      },
    })),
  };
}

export function prometheusText(metrics: ResourceMetrics): string {
  const [timestamps, withoutTargetInfo, withoutScopeInfo] = [false, true, true];
  return new PrometheusSerializer(
    '',
    timestamps,
    undefined,
    withoutTargetInfo,
    withoutScopeInfo,
  ).serialize(metrics);
}

export async function otlpExporter({ url, json }: OtlpTarget): Promise<PushMetricExporter> {
  const { OTLPMetricExporter } = json
    ? await import('@opentelemetry/exporter-metrics-otlp-http')
    : await import('@opentelemetry/exporter-metrics-otlp-proto');
  return new OTLPMetricExporter({ url });
}
