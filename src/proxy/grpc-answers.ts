import { constants } from 'node:http2';
import type { Fields } from '../http/fields.js';
import { GRPC_STATUS } from '../http/grpc.js';
import type { Answer } from './answers.js';

const NO_BODY = Buffer.alloc(0);
const OF_THE_BODY = /^content-(type|length)$/i;

/** The fields that end a gRPC call for the reason that this answer gives. */
export function grpcTrailers(answer: Answer): Fields {
  const message = `ringway: ${answer.details ?? answer.reason}`;
  return ['grpc-status', `${statusFor(answer)}`, 'grpc-message', message];
}

/** The same refusal as a gRPC client reads it: a 200 whose head is also its trailers. */
export function asGrpc(answer: Answer): Answer {
  const kept = answer.fields.filter((_, index) => !OF_THE_BODY.test(answer.fields[index & ~1]!));
  const fields = ['Content-Type', 'application/grpc', ...kept, ...grpcTrailers(answer)];
  return { ...answer, status: 200, fields, body: NO_BODY };
}

function statusFor({ status, failure }: Answer): number {
  const resetCode = failure?.resetCode;
  const wasSent = failure?.stage !== 'connecting';
  // An upstream's reset means what it would have to a client that was connected directly.
  if (resetCode === constants.NGHTTP2_CANCEL) return GRPC_STATUS.cancelled;
  if (resetCode === constants.NGHTTP2_ENHANCE_YOUR_CALM) return GRPC_STATUS.resourceExhausted;
  if (resetCode !== undefined) return GRPC_STATUS.internal;
  if (status === 408 || (status === 504 && wasSent)) return GRPC_STATUS.deadlineExceeded;
  if (status === 404) return GRPC_STATUS.unimplemented;
  if (status === 413 || status === 431) return GRPC_STATUS.resourceExhausted;
  return status >= 502 ? GRPC_STATUS.unavailable : GRPC_STATUS.internal;
}
