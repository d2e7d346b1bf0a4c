import { hostname } from 'node:os';
import type { Resource } from '@opentelemetry/resources';
import type { Config } from '../config/schema.js';
import { codeOf, messageOf, RingwayError } from '../errors.js';
import { VERSION } from '../version.js';
import { hostHasSdk } from './host-sdk.js';
import type { Logger } from './log.js';

/** How long a collector may hold up a shutdown. */
export const LAST_EXPORT_MS = 2000;

export interface OtlpTarget {
  /** Undefined leaves it to the exporter, which reads the standard variables. */
  readonly url: string | undefined;
  readonly json: boolean;
}

/**
 * Where a signal is to be sent, if anywhere. When a program that embeds Ringway has an SDK of its
 * own, the OTEL_* variables are meant for that.
 */
export function otlpTarget(
  { telemetry }: Config,
  signal: 'traces' | 'metrics',
): OtlpTarget | undefined {
  const { env } = process;
  const read = (name: string): string | undefined =>
    env[`OTEL_EXPORTER_OTLP_${signal.toUpperCase()}_${name}`] || env[`OTEL_EXPORTER_OTLP_${name}`];
  const exporter = env[`OTEL_${signal.toUpperCase()}_EXPORTER`]?.toLowerCase() || undefined;
  if (env.OTEL_SDK_DISABLED?.toLowerCase() === 'true' || exporter?.includes('otlp') === false)
    return undefined;
  if (telemetry.otlp === null && (hostHasSdk(signal) || !(read('ENDPOINT') || exporter)))
    return undefined;

  const protocol = read('PROTOCOL') || 'http/protobuf';
  if (protocol !== 'http/protobuf' && protocol !== 'http/json') {
    throw new RingwayError(
      `OTEL_EXPORTER_OTLP_PROTOCOL: found "${protocol}"; allowed: http/protobuf, http/json`,
    );
  }
  return {
    url: telemetry.otlp === null ? undefined : `${telemetry.otlp}/v1/${signal}`,
    json: protocol === 'http/json',
  };
}

/** Takes the outcome of each export, and warns when they begin to fail. */
export function exportWatch(log: Logger, signal: 'traces' | 'metrics'): (error: unknown) => void {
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
