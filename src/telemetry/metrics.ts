import type { PushMetricExporter } from '@opentelemetry/sdk-metrics';
import type { Config } from '../config/schema.js';
import { within } from '../system/timer.js';
import { hostHasSdk } from './host-sdk.js';
import { instrument, type Readings, samplesOf } from './instruments.js';
import type { Logger } from './log.js';
import { exportWatch, LAST_EXPORT_MS, otlpTarget, warnOfIgnoredVariables } from './otlp.js';
import { Variables } from './variables.js';
import { VERSION } from '../version.js';

/**
 * Gives the metrics to Prometheus, to an OTLP collector, and to the SDK of a program that embeds
 * Ringway. Its own SDK is loaded only when something asks for them.
 */
export class Metrics {
  readonly #read: () => Promise<Readings>;
  readonly #log: Logger;
  readonly #exported: (error: unknown) => void;
  #detach: (() => void) | undefined;
  #exporter: PushMetricExporter | undefined;
  #timer: NodeJS.Timeout | undefined;
  #pushing: Promise<void> | undefined;

  constructor(read: () => Promise<Readings>, log: Logger) {
    this.#read = read;
    this.#log = log;
    this.#exported = exportWatch(log, 'metrics');
  }

  async start(config: Config): Promise<void> {
    // Here for traces too, since this starts once, and tracing once in each worker.
    warnOfIgnoredVariables(config, this.#log);
    if (hostHasSdk('metrics')) {
      const { metrics } = await import('@opentelemetry/api');
      this.#detach = instrument(metrics.getMeter('ringway', VERSION), async () =>
        samplesOf(await this.#read()),
      );
    }
    const variables = new Variables();
    const target = otlpTarget(config, 'metrics', variables);
    if (!target) return;
    this.#exporter = await (await import('./metrics-sdk.js')).otlpExporter(target);
    this.#timer = setInterval(() => void this.#push(), variables.metricInterval()).unref();
  }

  async text(): Promise<string> {
    const { collect, prometheusText } = await import('./metrics-sdk.js');
    return prometheusText(await collect(await this.#read()));
  }

  async close(): Promise<void> {
    this.#detach?.();
    clearInterval(this.#timer);
    if (!this.#exporter) return;
    await within(
      LAST_EXPORT_MS,
      Promise.resolve(this.#pushing).then(() => this.#push()),
    );
    void this.#exporter.shutdown();
  }

  /** One at a time. Values are cumulative, so a push that is skipped or fails loses nothing. */
  #push(): Promise<void> {
    return (this.#pushing ??= this.#export()
      .then(this.#exported, this.#exported)
      .finally(() => (this.#pushing = undefined)));
  }

  async #export(): Promise<Error | undefined> {
    const { collect } = await import('./metrics-sdk.js');
    const collected = await collect(await this.#read());
    return new Promise((resolve) =>
      this.#exporter!.export(collected, ({ error }) => resolve(error)),
    );
  }
}
