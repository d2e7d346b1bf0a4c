import { type Fields, serializeFields } from './fields.js';

const NOT_IN_A_REASON = /[^\t -~\x80-\xff]/g;

let date: string | undefined;

export function statusLine(status: number, reason: string): string {
  if (status === 200 && reason === 'OK') return 'HTTP/1.1 200 OK\r\n';
  return `HTTP/1.1 ${status} ${reason.replace(NOT_IN_A_REASON, '')}\r\n`;
}

export function interimHead(status: number, reason: string, fields: Readonly<Fields>): string {
  return `${statusLine(status, reason)}${serializeFields(fields)}\r\n`;
}

/** A Date line, which RFC 9110 §6.6.1 has a proxy add to an answer that lacks one. */
export function dateLine(): string {
  if (date !== undefined) return date;
  const now = new Date();
  setTimeout(() => (date = undefined), 1000 - now.getMilliseconds()).unref();
  return (date = `Date: ${now.toUTCString()}\r\n`);
}
