import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isLoopback } from '../config/addresses.js';
import { Denial } from './http.js';

export function checkToken({ authorization = '' }: IncomingHttpHeaders, token: string): void {
  const given = /^Bearer +(.+)$/i.exec(authorization)?.[1] ?? '';
  // Digests have one length, so the comparison does not even show the token's.
  if (timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', token, 'buffer'))) return;
  throw new Denial(401, 'a valid token is needed, as Authorization: Bearer', {
    'WWW-Authenticate': 'Bearer',
  });
}

/**
 * Without a token the listener is on loopback, where the danger is a web page in the operator's own
 * browser. One that rebinds its name to loopback still sends that name as Host, and any other page
 * is given away by Origin or Sec-Fetch-Site.
 */
export function checkOrigin(headers: IncomingHttpHeaders, linkable: boolean): void {
  const { host = '', origin, 'sec-fetch-site': site = 'none' } = headers;
  const name = /^\[?(.*?)\]?(:\d+)?$/.exec(host.toLowerCase())?.[1] ?? '';
  if (!isLoopback(name)) {
    throw new Denial(
      403,
      'without admin.token, the API answers only to localhost or a loopback address',
    );
  }
  const foreign = site !== 'none' && site !== 'same-origin' && !linkable;
  if (foreign || (origin !== undefined && origin !== `http://${host}`)) {
    throw new Denial(403, 'the API does not answer pages from another origin');
  }
}
