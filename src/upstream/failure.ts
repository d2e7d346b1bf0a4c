import { codeOf, messageOf } from '../errors.js';
import { isShortage } from '../system/shortage.js';

/** The error types of RFC 9209 §2.3 that a failed attempt can have. */
export type FailureType =
  | 'connection_refused'
  | 'connection_timeout'
  | 'dns_error'
  | 'destination_unavailable'
  | 'tls_certificate_error'
  | 'tls_protocol_error'
  | 'connection_terminated'
  | 'http_response_timeout'
  | 'http_response_incomplete'
  | 'http_protocol_error'
  | 'proxy_internal_error';

/** How far an attempt had come, which decides whether the request may be sent again. */
export type Stage = 'connecting' | 'connected' | 'sent' | 'answering';

/** Why one attempt at one upstream failed. */
export interface Failure {
  readonly type: FailureType;
  readonly stage: Stage;
  /** The connection had carried an earlier request, and so may simply have gone stale. */
  readonly reused: boolean;
  /** For the log. It may name an address, so no client sees it. */
  readonly cause: string;
  /** The error code of RFC 9113 §7, if an HTTP/2 stream was reset while its connection lasted. */
  readonly resetCode?: number;
}

/** The proxy itself ran short. That says nothing about the upstream. */
export function isOurs(failure: Failure): boolean {
  return failure.type === 'proxy_internal_error';
}

/**
 * What is wrong with an upstream: nothing listens at its address, no connection gets through, it
 * takes connections and answers nothing, or it answers badly.
 */
export type Fault = 'refusing' | 'unreachable' | 'silent' | 'unwell';

/** What a failed connect shows. */
export function faultOf({ type }: Failure): Fault {
  if (type === 'connection_refused') return 'refusing';
  if (type === 'http_response_timeout') return 'silent';
  return type.endsWith('protocol_error') || type.startsWith('tls') ? 'unwell' : 'unreachable';
}

export function connectFailure(error: Error, type = connectErrorType(error)): Failure {
  const cause = codeOf(error) ?? error.message;
  return { type, stage: 'connecting', reused: false, cause };
}

function connectErrorType(error: Error): FailureType {
  if (isShortage(error)) return 'proxy_internal_error';
  if ((error as NodeJS.ErrnoException).syscall === 'getaddrinfo') return 'dns_error';
  const code = codeOf(error) ?? '';
  if (code === 'ECONNREFUSED' || code === 'ENOENT') return 'connection_refused';
  if (code === 'ETIMEDOUT') return 'connection_timeout';
  if (/CERT|SIGNATURE|ISSUER/.test(code)) return 'tls_certificate_error';
  if (/SSL|TLS|EPROTO/.test(code)) return 'tls_protocol_error';
  return 'destination_unavailable';
}

/** An answer that parses, but cannot be relayed. */
export class BadAnswer extends Error {}

export function checkStatus(status: number): void {
  if (status < 100 || status === 101) throw new BadAnswer(`it answered with status ${status}`);
}

/** No other coding was asked for (RFC 9112 §6.1), and one would reach the client unnamed. */
export function checkCoding(coding: string): void {
  if (!/^(chunked|identity)$/i.test(coding))
    throw new BadAnswer('it used an unknown transfer coding');
}

/** A failure on a connection that was open. */
export function transferFailure(error: unknown, stage: Stage, reused: boolean): Failure {
  const malformed = error instanceof BadAnswer || codeOf(error)?.startsWith('HPE_');
  const broken = stage === 'answering' ? 'http_response_incomplete' : 'connection_terminated';
  return {
    type: malformed ? 'http_protocol_error' : broken,
    stage,
    reused,
    cause: messageOf(error),
  };
}
