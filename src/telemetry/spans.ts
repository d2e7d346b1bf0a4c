import {
  type Attributes,
  type Context,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  type TextMapGetter,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import { W3CBaggagePropagator, W3CTraceContextPropagator } from '@opentelemetry/core';
import { type Address, authorityOf } from '../config/addresses.js';
import { findField } from '../http/fields.js';
import { pathOf } from '../routing/keys.js';
import type { Propagators } from './variables.js';

/** What may be told of a request, with its key masked. */
export interface Described {
  readonly method: string;
  readonly version: string;
  readonly scheme: 'http' | 'https';
  readonly client: string;
  readonly target?: string;
  readonly host?: string;
  readonly userAgent?: string;
  readonly keySource?: string;
}

const KNOWN_METHODS = new Set([
  'GET',
  'HEAD',
  'POST',
  'PUT',
  'DELETE',
  'CONNECT',
  'OPTIONS',
  'TRACE',
  'PATCH',
  'QUERY',
]);
const DEFAULT_PORTS = { http: 80, https: 443 };
/** A caller that gives up is no error of anyone's. */
const CANCELLED = 'client_left';
const CONTEXT_FIELD = /^trace(parent|state)$/i;

const FIELDS: TextMapGetter<readonly string[]> = {
  keys: (fields) => fields.filter((_, index) => index % 2 === 0),
  get: (fields, name) =>
    fields.filter((_, index) => index % 2 === 1 && fields[index - 1]!.toLowerCase() === name),
};

const W3C = new W3CTraceContextPropagator();
const BAGGAGE = new W3CBaggagePropagator();

/** Baggage is read for the sake of samplers and span processors. Its field goes on as it came. */
function callerOf(fields: readonly string[], { traceContext, baggage }: Propagators): Context {
  const has = (name: string): boolean => findField(fields, name) < fields.length;
  const context =
    traceContext && has('traceparent') ? W3C.extract(ROOT_CONTEXT, fields, FIELDS) : ROOT_CONTEXT;
  return baggage && has('baggage') ? BAGGAGE.extract(context, fields, FIELDS) : context;
}

/** A server span for one request, and a client span for each attempt, by the HTTP conventions. */
export class Spans {
  readonly #tracer: Tracer;
  readonly #propagates: boolean;
  readonly #request: Described;
  readonly #name: string;
  readonly #method: Attributes;
  readonly #server: Span;
  readonly #context: Context;
  #attempt: Span | undefined;

  constructor(
    tracer: Tracer,
    propagators: Propagators,
    request: Described,
    fields: readonly string[],
  ) {
    const { method, target, host } = request;
    const known = KNOWN_METHODS.has(method);
    this.#tracer = tracer;
    this.#propagates = propagators.traceContext;
    this.#request = request;
    this.#name = known ? method : 'HTTP';
    this.#method = known
      ? { 'http.request.method': method }
      : { 'http.request.method': '_OTHER', 'http.request.method_original': method };

    const [, address, port] = /^\[?(.+?)\]?(?::(\d+))?$/.exec(host ?? '') ?? [];
    const attributes = {
      ...this.#method,
      'url.scheme': request.scheme,
      'url.path': target && pathOf(target),
      'url.query': target?.slice(pathOf(target).length + 1) || undefined,
      'server.address': address,
      'server.port':
        address === undefined ? undefined : Number(port ?? DEFAULT_PORTS[request.scheme]),
      'client.address': request.client,
      'network.protocol.version': request.version,
      'user_agent.original': request.userAgent,
      'ringway.key_source': request.keySource,
    };
    const parent = callerOf(fields, propagators);
    this.#server = tracer.startSpan(this.#name, { kind: SpanKind.SERVER, attributes }, parent);
    this.#context = trace.setSpan(parent, this.#server);
  }

  get traceId(): string {
    return this.#server.spanContext().traceId;
  }

  /** Returns the fields to send, in which this attempt is the parent. */
  startAttempt(
    upstream: { name: string; address: Address },
    resends: number,
    fields: string[],
  ): string[] {
    const { address, name } = upstream;
    const attributes = {
      ...this.#method,
      'server.address': address.path ?? address.hostname ?? address.host,
      'server.port': address.port,
      'url.full': `${address.secure ? 'https' : 'http'}://${authorityOf(address)}${this.#request.target!}`,
      'network.protocol.version': '1.1',
      'http.request.resend_count': resends || undefined,
      'ringway.upstream': name,
    };
    this.#attempt = this.#tracer.startSpan(
      this.#name,
      { kind: SpanKind.CLIENT, attributes },
      this.#context,
    );
    if (!this.#propagates) return fields;
    const sent = fields.filter((_, index) => !CONTEXT_FIELD.test(fields[index & ~1]!));
    W3C.inject(trace.setSpan(this.#context, this.#attempt), sent, {
      // The propagator writes a tracestate even when it has no members.
      set(list: string[], field, value) {
        if (value !== '') list.push(field, value);
      },
    });
    return sent;
  }

  endAttempt(status: number, error: string | undefined): void {
    if (error === CANCELLED) error = undefined;
    if (this.#attempt)
      end(this.#attempt, status, error ?? (status >= 400 ? `${status}` : undefined));
    this.#attempt = undefined;
  }

  /** A 4xx is the client's fault, and so no error of the server's. */
  end(status: number, error: string | undefined, attributes: Attributes): void {
    if (error === CANCELLED) {
      this.#server.setAttribute('ringway.client_left', true);
      error = undefined;
    }
    const failed = status >= 500 || (status < 400 && error !== undefined);
    end(
      this.#server.setAttributes(attributes),
      status,
      failed ? (error ?? `${status}`) : undefined,
    );
  }
}

function end(span: Span, status: number, error: string | undefined): void {
  if (status !== 0) span.setAttribute('http.response.status_code', status);
  if (error !== undefined)
    span.setAttribute('error.type', error).setStatus({ code: SpanStatusCode.ERROR });
  span.end();
}
