import { hostname } from 'node:os';
import type { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import type { Resource } from '@opentelemetry/resources';
import type { Config } from '../config/schema.js';
import { codeOf, messageOf } from '../errors.js';
import { VERSION } from '../version.js';
import { hostHasSdk } from './host-sdk.js';
import type { Logger } from './log.js';
import { type Signal, Variables } from './variables.js';

/** How long a collector may hold up a shutdown. */
export const LAST_EXPORT_MS = 2000;

type ExporterOptions = NonNullable<ConstructorParameters<typeof OTLPTraceExporter>[0]>;

export interface OtlpTarget {
  /** Without a `url`, the exporter reads the standard variables for one. */
  readonly options: Pick<ExporterOptions, 'url' | 'compression'>;
  readonly json: boolean;
}

/**
 * Where a signal is to be sent, if anywhere. When a program that embeds Ringway has an SDK of its
 * own, the OTEL_* variables are meant for that.
 */
export function otlpTarget(
  { telemetry }: Config,
  signal: Signal,
  variables: Variables,
): OtlpTarget | undefined {
  const url = telemetry.otlp === null ? undefined : `${telemetry.otlp}/v1/${signal}`;
  if (url === undefined && hostHasSdk(signal)) return undefined;
  if (variables.disabled) return undefined;
  const wanted =
    variables.wantsOtlp(signal) ?? (url !== undefined || variables.hasEndpoint(signal));
  if (!wanted || (url === undefined && !variables.endpointIsUsable(signal))) return undefined;
  // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment -- the exporters do not export it
  const compression = variables.compression(signal) as ExporterOptions['compression'];
  return { options: { url, compression }, json: variables.json(signal) };
}

/** Speaks for the workers too, which read the same variables and say nothing. */
export function warnOfIgnoredVariables(config: Config, log: Logger): void {
  const variables = new Variables();
  const traces = otlpTarget(config, 'traces', variables);
  if (traces) variables.sampling();
  if (traces ?? hostHasSdk('traces')) variables.propagators();
  if (otlpTarget(config, 'metrics', variables)) {
    variables.metricInterval();
    variables.checkMetricShape();
  }
  for (const [variable, message] of variables.warnings)
    log.warn({ event: 'variable-ignored', variable }, message);
}

/** Takes the outcome of each export, and warns when they begin to fail. */
export function exportWatch(log: Logger, signal: Signal): (error: unknown) => void {
  let failing = false;
  return (error) => {
    if (error && !failing) {
      const cause = codeOf(error) ?? messageOf(error);
      log.warn(
        { event: 'export-failed', signal, cause },
        `the OTLP collector takes no ${signal} (${cause})`,
      );
    }
    failing = Boolean(error);
  };
}

export async function describeService(): Promise<Resource> {
  const { defaultResource, detectResources, envDetector, resourceFromAttributes } =
    await import('@opentelemetry/resources');
  const own = {
    'service.name': 'ringway',
    'service.version': VERSION,
    'service.instance.id': `${hostname()}-${process.pid}`,
  };
  return defaultResource()
    .merge(resourceFromAttributes(own))
    .merge(detectResources({ detectors: [envDetector] }));
}
