import { type Fields, findField } from '../http/fields.js';
import { type LogSink, timeStamp } from '../telemetry/log.js';
import type { Affinity } from './affinity.js';
import { maskTarget, maskText, REDACTED } from '../telemetry/masking.js';
import type { Described, Spans } from '../telemetry/spans.js';
import type { Context } from './context.js';
import type { Received, Request } from './request.js';
import type { Upstream } from './upstream.js';

/** What the access log and the traces tell of one request. With both off, none is made. */
export class RequestRecord {
  readonly #log: LogSink | undefined;
  readonly #request: Described;
  readonly #startedAt: number;
  #spans: Spans | undefined;
  readonly #traceId: string | undefined;
  #attempts = 0;
  #upstream: string | undefined;
  #reason: string | undefined;
  #upstreamStatus = 0;
  #headMs: number | undefined;
  #error: string | undefined;

  constructor(
    context: Context,
    received: Received,
    request: Request | undefined,
    affinity: Affinity | undefined,
    startedAt: number,
  ) {
    const { method, version, fields, peer } = received;
    const client = request?.clientAddress ?? peer.address;
    const { target, host } = request ?? describeRefused(received);
    const { sources, config } = context;
    const keyed = affinity?.keyed ?? { target: target ?? '', fields, clientAddress: client };
    // A request that ended before it had a key may hold one all the same.
    const key =
      affinity?.key || sources.readers.map((reader) => reader.read(keyed)).find(Boolean) || '';
    // A whole value goes before the key that was cut from it, or the rest of it would not be found.
    const secrets = [...sources.ingredientsOf(keyed), key];
    const mask = (text: string | undefined): string | undefined =>
      text && secrets.reduce(maskText, text);
    const maskAll = (text: string): string =>
      secrets.reduce((masked, one) => maskTarget(masked, config.key, one), text);
    this.#startedAt = startedAt;
    this.#log = context.accessLog;
    this.#request = {
      method,
      version,
      keySource: affinity?.source,
      scheme: (request?.https ?? peer.scheme === 'https') ? 'https' : 'http',
      client: mask(client)!,
      target: target?.startsWith('/') ? maskAll(target) : target,
      // A key from it is in lower case.
      host: host && mask(host.toLowerCase()) === REDACTED ? REDACTED : mask(host),
      userAgent: mask(fields[findField(fields, 'user-agent') + 1]),
    };
    this.#spans = context.tracing.startSpans?.(this.#request, fields);
    this.#traceId = this.#spans?.traceId;
  }

  /** Returns the fields to send. */
  attempting(upstream: Upstream, reason: string | undefined, fields: Fields): Fields {
    this.#upstream = upstream.name;
    this.#reason = reason;
    this.#error = undefined;
    const resends = this.#attempts++;
    return this.#spans?.startAttempt(upstream, resends, fields) ?? fields;
  }

  answered(status: number): void {
    this.#upstreamStatus = status;
    this.#headMs = this.#elapsed();
  }

  /** `error` is a type from RFC 9209, `client_left` or `closed_by_proxy`. The first one stands. */
  failed(error: string | undefined): void {
    this.#error ??= error;
  }

  attemptEnded(): void {
    this.#spans?.endAttempt(this.#upstreamStatus, this.#error);
  }

  endSpans(status: number): void {
    this.#spans?.end(status, this.#error, {
      'ringway.upstream': this.#upstream,
      'ringway.reason': this.#reason,
    });
    this.#spans = undefined;
  }

  log(status: number, bytesIn: number, bytesOut: number): void {
    if (!this.#log) return;
    const { method, target, version, client, host, keySource } = this.#request;
    const ms = this.#elapsed();
    // The logger would write the same line field by field, which is slower.
    const line = JSON.stringify({
      level: 'info',
      time: timeStamp(),
      event: 'request',
      client,
      method,
      host,
      target,
      version,
      status,
      error: this.#error,
      upstream: this.#upstream ?? null,
      attempts: this.#attempts,
      keySource: keySource ?? null,
      reason: this.#reason ?? null,
      bytesIn,
      bytesOut: method === 'HEAD' ? 0 : bytesOut,
      headMs: this.#headMs,
      ms,
      traceId: this.#traceId,
      msg: `${method} ${target ?? '-'} ${status} from ${this.#upstream ?? 'the proxy'} in ${ms}ms`,
    });
    this.#log.write(`${line}\n`);
  }

  #elapsed(): number {
    return Math.round((performance.now() - this.#startedAt) * 100) / 100;
  }
}

/** A target in any other form is left out, as it may hold a password. */
function describeRefused({ target, fields }: Received): { target?: string; host?: string } {
  return {
    target: target.startsWith('/') || target === '*' ? target : undefined,
    host: fields[findField(fields, 'host') + 1]?.replace(/.*@/s, ''),
  };
}
