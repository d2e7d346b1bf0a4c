import { type Fields, serializeFields } from '../http/fields.js';
import { METHODS, STATUS_CODES } from '../system/node-http.js';
import { type Failure, isOurs } from '../upstream/failure.js';

/** An answer that the proxy gives itself. None of it names an upstream or its address. */
export interface Answer {
  readonly status: number;
  readonly reason: string;
  readonly fields: Readonly<Fields>;
  readonly body: Buffer;
  /** Its error type from RFC 9209 §2.3, if it is an error. */
  readonly error?: string;
  /** What went wrong, in words that a client may see. */
  readonly details?: string;
  /** The failed attempt that it tells of, if there was one. */
  readonly failure?: Failure;
  /** The proxy wants the client's connection back. */
  readonly last?: boolean;
}

function refusal(status: number, error: string, details: string, ...extra: Fields): Answer {
  const reason = STATUS_CODES[status]!;
  const body = Buffer.from(`${status} ${reason}: ${details}\n`);
  const fields = [
    ...['Proxy-Status', `ringway; error=${error}; details="${details}"`],
    ...['Content-Type', 'text/plain; charset=utf-8', 'Cache-Control', 'no-store', ...extra],
    ...['Content-Length', `${body.length}`],
  ];
  return { status, reason, fields, body, error, details };
}

const badRequest = (status: number, details: string): Answer =>
  refusal(status, 'http_request_error', details);

const ALLOW = ['Allow', METHODS.filter((method) => method !== 'CONNECT').join(', ')];

export const ANSWERS = {
  malformed: badRequest(400, 'the request is malformed'),
  badTarget: badRequest(400, 'the request target is not valid'),
  badHost: badRequest(400, 'the request needs exactly one valid Host'),
  badFraming: badRequest(400, 'the length of the body is ambiguous'),
  missingKey: badRequest(400, 'the request has no key to be routed by'),
  noPool: refusal(404, 'destination_not_found', 'no pool serves this host and path'),
  connect: refusal(405, 'http_request_denied', 'CONNECT is not served', ...ALLOW),
  slowRequest: badRequest(408, 'the request took too long to arrive'),
  bodyTooLarge: badRequest(413, 'the body is over the limit'),
  badExpectation: badRequest(417, 'only 100-continue can be expected'),
  headTooLarge: badRequest(431, 'the header fields are over the limit'),
  unknownCoding: badRequest(501, 'the only transfer coding served is chunked'),
  badVersion: badRequest(505, 'this version of HTTP is not served'),
  nobody: refusal(503, 'destination_unavailable', 'no upstream can take this request'),
  shortage: refusal(503, 'proxy_internal_error', 'the proxy is out of resources'),
  busy: refusal(503, 'connection_limit_reached', 'the upstream has no room', 'Retry-After', '1'),
  /** `OPTIONS *` asks about this server itself, and so does one with no forwards left. */
  options: {
    status: 200,
    reason: 'OK',
    fields: [...ALLOW, 'Content-Length', '0'],
    body: Buffer.alloc(0),
  },
} satisfies Record<string, Answer>;

/** RFC 9110 §9.3.8, for a TRACE with no forwards left. Any other field may be a secret. */
export function reflection(request: { target: string; version: string; fields: Fields }): Answer {
  const { target, version, fields } = request;
  const shown = fields.filter((_, i) => /^(host|via|max-forwards)$/i.test(fields[i & ~1]!));
  const body = Buffer.from(
    `TRACE ${target} HTTP/${version}\r\n${serializeFields(shown)}\r\n`,
    'latin1',
  );
  const head = ['Content-Type', 'message/http', 'Content-Length', `${body.length}`];
  return { status: 200, reason: 'OK', fields: head, body };
}

/** The answer to a request whose last attempt failed. */
export function answerTo(failure: Failure): Answer {
  return { ...refusalFor(failure), failure };
}

function refusalFor(failure: Failure): Answer {
  if (isOurs(failure)) return ANSWERS.shortage;
  if (failure.type.endsWith('timeout')) {
    return refusal(504, failure.type, 'the upstream did not answer in time');
  }
  return failure.stage === 'connecting'
    ? refusal(502, failure.type, 'the upstream cannot be reached')
    : refusal(502, failure.type, 'the upstream gave no valid answer');
}
