// The two messages of grpc.health.v1.Health/Check. Each has one field, so they need no library.
import type { Fields } from '../http/fields.js';
import { grpcStatusIn } from '../http/grpc.js';
import type { Inquiry } from './http2-probe.js';

/** A flag for compression, and the length of the message. */
const PREFIX = 5;
/** Field 1, as a string and as a number. */
const [SERVICE_TAG, STATUS_TAG] = [0x0a, 0x08];
const SERVING_STATUSES = ['UNKNOWN', 'SERVING', 'NOT_SERVING', 'SERVICE_UNKNOWN'];
const CALL_FAULTS = new Map([
  ['5', 'it does not know the service of health.grpc'],
  ['12', 'it has no gRPC health service'],
]);

export function grpcCheck(service: string, headers: Readonly<Record<string, string>>): Inquiry {
  return {
    method: 'POST',
    path: '/grpc.health.v1.Health/Check',
    headers: { ...headers, 'content-type': 'application/grpc', te: 'trailers' },
    body: requestFor(service),
    judge({ status, fields, body, ended }) {
      if (status !== 200) return `status ${status}`;
      return ended ? (faultIn(fields, body) ?? true) : undefined;
    },
  };
}

function requestFor(service: string): Buffer {
  const name = Buffer.from(service);
  const message = name.length > 0 ? [SERVICE_TAG, ...varint(name.length), ...name] : [];
  const framed = Buffer.concat([Buffer.alloc(PREFIX), Buffer.from(message)]);
  framed.writeUInt32BE(message.length, 1);
  return framed;
}

function varint(value: number): number[] {
  return value < 0x80 ? [value] : [0x80 | (value & 0x7f), ...varint(value >>> 7)];
}

function faultIn(fields: Fields, body: Buffer): string | undefined {
  const code = grpcStatusIn(fields);
  if (code === undefined) return 'the answer has no gRPC status';
  if (code !== '0') return CALL_FAULTS.get(code) ?? `gRPC status ${Number(code)}`;
  if (body.length < PREFIX || body[0] !== 0) return 'the answer has no message that can be read';
  // A field whose value is 0 is left out.
  const value = body[PREFIX] === STATUS_TAG ? (body[PREFIX + 1] ?? 0) : 0;
  const state = SERVING_STATUSES[value] ?? value;
  return state === 'SERVING' ? undefined : `its gRPC health is ${state}`;
}
