import { hostOf } from '../config/pool-finder.js';
import { STATUS_CODES } from '../system/node-http.js';
import { type Answer, ANSWERS } from './answers.js';
import type { Request } from './request.js';

/** RFC 8555 §8.3. Nothing but a token may follow, so that no dot segment leads out of it. */
const CHALLENGE = /^\/\.well-known\/acme-challenge\/[\w-]+$/;

/** The answer to a request on the plain port beside a TLS one. Undefined lets it through. */
export function redirectToTls({ method, host, target }: Request, port: number): Answer | undefined {
  const isSafe = method === 'GET' || method === 'HEAD';
  if (isSafe && CHALLENGE.test(target)) return undefined;
  const name = hostOf(host ?? '');
  if (name === '') return ANSWERS.badHost;
  // A 301 lets a client turn a POST into a GET (RFC 9110 §15.4.2).
  const status = isSafe ? 301 : 308;
  const location = `https://${name}${port === 443 ? '' : `:${port}`}${target}`;
  const fields = ['Location', location, 'Content-Length', '0'];
  return { status, reason: STATUS_CODES[status]!, fields, body: Buffer.alloc(0) };
}
