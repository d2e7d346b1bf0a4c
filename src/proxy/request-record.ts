import { type Fields, findField } from '../http/fields.js';
import { type LogSink, timeStamp } from '../telemetry/log.js';
import type { Affinity } from './affinity.js';
import { maskTarget, maskText, REDACTED } from '../telemetry/masking.js';
import type { Described, Spans } from '../telemetry/spans.js';
import type { Context } from './context.js';
import type { PoolContext } from './pool-context.js';
import type { Received, Request } from './request.js';
import type { Upstream } from './upstream.js';

/** What the access log and the traces tell of one request. With both off, none is made. */
export class RequestRecord {
  readonly #log: LogSink | undefined;
  readonly #request: Described;
  readonly #pool: string | undefined;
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
    pool: PoolContext,
    received: Received,
    request: Request | undefined,
    affinity: Affinity | undefined,
    startedAt: number,
  ) {
    const { method, version, fields, peer } = received;
    const client = request?.clientAddress ?? peer.address;
    const { target, host } = request ?? describeRefused(received);
    const { sources, config } = pool;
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
    this.#pool = pool.label;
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
      'ringway.pool': this.#pool,
      'ringway.upstream': this.#upstream,
      'ringway.reason': this.#reason,
    });
    this.#spans = undefined;
  }

  /** Written by hand, since both the logger and JSON.stringify take several times as long. */
  log(status: number, bytesIn: number, bytesOut: number, requestId: string | undefined): void {
    if (!this.#log) return;
    const { method, version, client, host, keySource } = this.#request;
    const target = this.#request.target && escape(this.#request.target);
    const upstream = this.#upstream && escape(this.#upstream);
    const ms = this.#elapsed();
    this.#log.write(
      `{"level":"info","time":"${timeStamp()}","event":"request","client":"${escape(client)}"` +
        `,"method":"${escape(method)}"${ifAny('host', host && escape(host))}${ifAny('target', target)}` +
        `,"version":"${version}","status":${status}${ifAny('error', this.#error)}${ifAny('pool', this.#pool)}` +
        `,"upstream":${orNull(upstream)},"attempts":${this.#attempts}` +
        `,"keySource":${orNull(keySource && escape(keySource))},"reason":${orNull(this.#reason)}` +
        `,"bytesIn":${bytesIn},"bytesOut":${method === 'HEAD' ? 0 : bytesOut}` +
        `${this.#headMs === undefined ? '' : `,"headMs":${this.#headMs}`},"ms":${ms}` +
        `${ifAny('traceId', this.#traceId)}${ifAny('requestId', requestId)}` +
        `,"msg":"${escape(method)} ${target ?? '-'} ${status} from ${upstream ?? 'the proxy'} in ${ms}ms"}\n`,
    );
  }

  #elapsed(): number {
    return Math.round((performance.now() - this.#startedAt) * 100) / 100;
  }
}

const NEEDS_ESCAPING = /[^ !#-[\]-~]/;

/** As the inside of a JSON string. */
function escape(text: string): string {
  return NEEDS_ESCAPING.test(text) ? JSON.stringify(text).slice(1, -1) : text;
}

function ifAny(name: string, escaped: string | undefined): string {
  return escaped === undefined ? '' : `,"${name}":"${escaped}"`;
}

function orNull(escaped: string | undefined): string {
  return escaped === undefined ? 'null' : `"${escaped}"`;
}

/** A target in any other form is left out, as it may hold a password. */
function describeRefused({ target, fields }: Received): { target?: string; host?: string } {
  return {
    target: target.startsWith('/') || target === '*' ? target : undefined,
    host: fields[findField(fields, 'host') + 1]?.replace(/.*@/s, ''),
  };
}
