const SAMPLERS = ['always_on', 'always_off', 'traceidratio'];
const MAX_TIMER_MS = 2 ** 31 - 1;

export type Signal = 'traces' | 'metrics';

/** Which of the W3C formats are read from a request. */
export interface Propagators {
  readonly traceContext: boolean;
  readonly baggage: boolean;
}

export interface Sampling {
  /** The share of traces to keep. */
  readonly ratio: number;
  /** A caller's decision comes before the ratio. */
  readonly parentBased: boolean;
}

/**
 * Reads the OTEL_* variables by the specification's rules: an empty one is unset, letter case means
 * nothing, and a value that cannot be honoured is passed over with a warning. The SDK's own reading
 * minds the case, and warns nobody.
 */
export class Variables {
  /** By variable, so that one which two signals read has one warning. */
  readonly warnings = new Map<string, string>();

  get disabled(): boolean {
    return this.#choice(['OTEL_SDK_DISABLED'], ['false', 'true']) === 'true';
  }

  /** Undefined if the variable that chooses exporters is not set. */
  wantsOtlp(signal: Signal): boolean | undefined {
    const name = `OTEL_${signal.toUpperCase()}_EXPORTER`;
    if (read(name) === undefined) return undefined;
    return this.#list(name, ['otlp', 'none'], `Ringway sends ${signal} by OTLP only`).has('otlp');
  }

  hasEndpoint(signal: Signal): boolean {
    return namesOf(signal, 'ENDPOINT').some(read);
  }

  /** The exporter would replace some bad endpoints with its default, and so send to a stranger. */
  endpointIsUsable(signal: Signal): boolean {
    const name = namesOf(signal, 'ENDPOINT').find(read);
    if (name === undefined) return true;
    const url = read(name)!;
    if (/^https?:\/\//i.test(url) && URL.canParse(url)) return true;
    // Not quoted, since it may hold a password.
    this.warnings.set(name, `${name} is not an http:// or https:// URL, so nothing is sent there`);
    return false;
  }

  json(signal: Signal): boolean {
    const hint = ". The endpoint must be the collector's HTTP port, which is usually 4318";
    const names = namesOf(signal, 'PROTOCOL');
    return this.#choice(names, ['http/protobuf', 'http/json'], hint) === 'http/json';
  }

  compression(signal: Signal): string {
    return this.#choice(namesOf(signal, 'COMPRESSION'), ['none', 'gzip']);
  }

  propagators(): Propagators {
    const supported = ['tracecontext', 'baggage', 'none'];
    const named = this.#list(
      'OTEL_PROPAGATORS',
      supported,
      'Fields of other formats pass through unread',
    );
    const on = (name: string): boolean =>
      named.size === 0 || (named.has(name) && !named.has('none'));
    return { traceContext: on('tracecontext'), baggage: on('baggage') };
  }

  sampling(): Sampling {
    const supported = [...SAMPLERS.map((name) => `parentbased_${name}`), ...SAMPLERS];
    const sampler = this.#choice(['OTEL_TRACES_SAMPLER'], supported);
    const ratio = sampler.endsWith('traceidratio')
      ? this.#number('OTEL_TRACES_SAMPLER_ARG', 0, 1, 1)
      : Number(sampler.endsWith('always_on'));
    return { ratio, parentBased: sampler.startsWith('parentbased_') };
  }

  metricInterval(): number {
    return this.#number('OTEL_METRIC_EXPORT_INTERVAL', 1, MAX_TIMER_MS, 60_000);
  }

  /** Metrics are read from running totals, which have one shape. */
  checkMetricShape(): void {
    const hint = '. For deltas, have the collector convert them';
    this.#choice(['OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE'], ['cumulative'], hint);
    this.#choice(
      ['OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION'],
      ['explicit_bucket_histogram'],
    );
  }

  /** The first value that is supported among these variables, or else the first of `supported`. */
  #choice(names: readonly string[], supported: readonly string[], hint = ''): string {
    for (const name of names) {
      const value = read(name)?.toLowerCase();
      if (value === undefined) continue;
      if (supported.includes(value)) return value;
      this.#ignore(name, [value], supported.join(', ') + hint);
    }
    return supported[0]!;
  }

  #list(name: string, supported: readonly string[], hint: string): Set<string> {
    const values = [
      ...new Set(
        read(name)
          ?.toLowerCase()
          .match(/[^\s,]+/g),
      ),
    ];
    const others = values.filter((value) => !supported.includes(value));
    if (others.length > 0) this.#ignore(name, others, `${supported.join(', ')}. ${hint}`);
    return new Set(values.filter((value) => supported.includes(value)));
  }

  #number(name: string, least: number, most: number, otherwise: number): number {
    const value = Number(read(name) ?? otherwise);
    if (value >= least && value <= most) return value;
    this.#ignore(name, [read(name)!], `a number from ${least} to ${most}`);
    return otherwise;
  }

  #ignore(name: string, values: readonly string[], supported: string): void {
    const quoted = values.map((value) => JSON.stringify(value)).join(', ');
    this.warnings.set(name, `${name}: ignoring ${quoted}; supported: ${supported}`);
  }
}

function read(name: string): string | undefined {
  return process.env[name]?.trim() || undefined;
}

function namesOf(signal: Signal, option: string): string[] {
  return [`OTEL_EXPORTER_OTLP_${signal.toUpperCase()}_${option}`, `OTEL_EXPORTER_OTLP_${option}`];
}
