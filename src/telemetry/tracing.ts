import type { Tracer } from '@opentelemetry/api';
import type { Config } from '../config/schema.js';
import { ignore } from '../errors.js';
import { within } from '../system/timer.js';
import { VERSION } from '../version.js';
import { hostHasSdk } from './host-sdk.js';
import type { Logger } from './log.js';
import {
  describeService,
  exportWatch,
  LAST_EXPORT_MS,
  type OtlpTarget,
  otlpTarget,
} from './otlp.js';
import type { Described, Spans } from './spans.js';
import { type Sampling, Variables } from './variables.js';

/** Where one process's spans go: to a collector, to the SDK of an embedding program, or nowhere. */
export class Tracing {
  /** Undefined while tracing is off, and then none of its code is even loaded. */
  startSpans: ((request: Described, fields: readonly string[]) => Spans) | undefined;
  #flush: (() => Promise<void>) | undefined;

  async start(config: Config, log: Logger): Promise<void> {
    const variables = new Variables();
    const target = otlpTarget(config, 'traces', variables);
    if (!target && !hostHasSdk('traces')) return;
    const { trace } = await import('@opentelemetry/api');
    const { Spans } = await import('./spans.js');
    const tracer = target
      ? await this.#ownTracer(target, variables.sampling(), log)
      : trace.getTracer('ringway', VERSION);
    const propagators = variables.propagators();
    this.startSpans = (request, fields) => new Spans(tracer, propagators, request, fields);
  }

  async close(): Promise<void> {
    if (this.#flush) await within(LAST_EXPORT_MS, this.#flush().catch(ignore));
  }

  async #ownTracer(
    { options, json }: OtlpTarget,
    { ratio, parentBased }: Sampling,
    log: Logger,
  ): Promise<Tracer> {
    const {
      BasicTracerProvider,
      BatchSpanProcessor,
      AlwaysOnSampler,
      ParentBasedSampler,
      TraceIdRatioBasedSampler,
    } = await import('@opentelemetry/sdk-trace-base');
    const { OTLPTraceExporter } = json
      ? await import('@opentelemetry/exporter-trace-otlp-http')
      : await import('@opentelemetry/exporter-trace-otlp-proto');
    const exporter = new OTLPTraceExporter(options);
    const exported = exportWatch(log, 'traces');
    // Its queue is bounded, and drops spans while the collector is slow or gone.
    const processor = new BatchSpanProcessor({
      export: (spans, done) =>
        exporter.export(spans, (result) => {
          exported(result.error);
          done(result);
        }),
      shutdown: () => exporter.shutdown(),
    });
    const root = ratio === 1 ? new AlwaysOnSampler() : new TraceIdRatioBasedSampler(ratio);
    const provider = new BasicTracerProvider({
      sampler: parentBased ? new ParentBasedSampler({ root }) : root,
      resource: await describeService(),
      spanProcessors: [processor],
    });
    this.#flush = () => provider.shutdown();
    return provider.getTracer('ringway', VERSION);
  }
}
