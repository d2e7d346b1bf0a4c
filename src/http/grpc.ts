import { type Fields, findField } from './fields.js';

/** The statuses that the proxy gives, by gRPC's numbers. */
export const GRPC_STATUS = {
  cancelled: 1,
  deadlineExceeded: 4,
  resourceExhausted: 8,
  unimplemented: 12,
  internal: 13,
  unavailable: 14,
} as const;

/** Not gRPC-Web, which is ordinary HTTP to a proxy. */
const GRPC_TYPE = /^application\/grpc($|[+;])/i;

export function isGrpc(fields: Fields): boolean {
  return GRPC_TYPE.test(fields[findField(fields, 'content-type') + 1] ?? '');
}

export function grpcStatusIn(fields: Fields): string | undefined {
  return fields[findField(fields, 'grpc-status') + 1];
}
