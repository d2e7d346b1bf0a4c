import { type Fields, findField } from '../net/fields.js';
import type { Key } from '../placement/key.js';
import type { Logger } from '../telemetry/log.js';
import { maskTarget, maskText } from '../telemetry/masking.js';
import type { Described, Spans } from '../telemetry/spans.js';
import type { Context } from './context.js';
import type { Received, Request } from './request.js';
import type { Upstream } from './upstream.js';

/** What the access log and the traces tell of one request. With both off, none is made. */
export class RequestRecord {
  readonly #log: Logger | undefined;
  readonly #request: Described;
  readonly #startedAt = performance.now();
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
    key: Key,
    keySource: string | undefined,
  ) {
    const { method, version, fields, peer } = received;
    const mask = (text: string | undefined): string | undefined => text && maskText(text, key);
    const byAddress = !request && context.config.key.some(({ from }) => from === 'ip');
    const client = request?.clientAddress ?? peer.address;
    this.#log = context.accessLog;
    this.#request = {
      method,
      version,
      keySource,
      scheme: (request?.https ?? peer.scheme === 'https') ? 'https' : 'http',
      client: maskText(client, byAddress ? client : key),
      target: request && maskTarget(request.target, context.config.key, key),
      host: mask(request?.host),
      userAgent: request && mask(fields[findField(fields, 'user-agent') + 1]),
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

  /** `error` is a type from RFC 9209, or says that the client left. The first one stands. */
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
    const { method, target, version, client, host, keySource } = this.#request;
    const ms = this.#elapsed();
    this.#log?.info(
      {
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
        bytesOut,
        headMs: this.#headMs,
        ms,
        traceId: this.#traceId,
      },
      // As an argument, since pino would read a % in the message itself as a placeholder.
      '%s',
      `${method} ${target ?? '-'} ${status} from ${this.#upstream ?? 'the proxy'} in ${ms}ms`,
    );
  }

  #elapsed(): number {
    return Math.round((performance.now() - this.#startedAt) * 100) / 100;
  }
}
