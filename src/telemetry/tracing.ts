import { trace, type Tracer, type TracerProvider } from '@opentelemetry/api';
import type { Config } from '../config/schema.js';
import { ignore } from '../net/dialer.js';
import { within } from '../net/timer.js';
import { describeService, LAST_EXPORT_MS, otlpTarget } from './otlp.js';
import { VERSION } from '../version.js';

interface Provider extends TracerProvider {
  getDelegateTracer?(name: string, version: string): Tracer | undefined;
}

/** Where one process's spans go: to a collector, to the SDK of an embedding program, or nowhere. */
export class Tracing {
  /** Undefined while tracing is off, and then no span is made at all. */
  tracer: Tracer | undefined;
  #flush: (() => Promise<void>) | undefined;

  async start(config: Config): Promise<void> {
    // The API's provider is a stand-in, whose delegate is the SDK if one has been registered.
    const provider: Provider = trace.getTracerProvider();
    this.tracer = provider.getDelegateTracer?.('ringway', VERSION);
    const target = otlpTarget(config, 'traces', this.tracer !== undefined);
    if (!target) return;

    const { BasicTracerProvider, BatchSpanProcessor } =
      await import('@opentelemetry/sdk-trace-base');
    const { OTLPTraceExporter } = target.json
      ? await import('@opentelemetry/exporter-trace-otlp-http')
      : await import('@opentelemetry/exporter-trace-otlp-proto');
    // Its queue is bounded, and drops spans while the collector is slow or gone.
    const processor = new BatchSpanProcessor(new OTLPTraceExporter({ url: target.url }));
    const own = new BasicTracerProvider({
      resource: await describeService(),
      spanProcessors: [processor],
    });
    this.tracer = own.getTracer('ringway', VERSION);
    this.#flush = () => own.shutdown();
  }

  async close(): Promise<void> {
    if (this.#flush) await within(LAST_EXPORT_MS, this.#flush().catch(ignore));
  }
}
