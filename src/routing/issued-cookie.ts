import { randomUUID } from 'node:crypto';
import type { Config } from '../config/schema.js';

export interface IssuedCookie {
  readonly name: string;
  readonly value: string;
  /** The value of the Set-Cookie field that gives it to the client. */
  readonly field: string;
}

export function issueCookie({ key, issuedCookie }: Config, https: boolean): IssuedCookie {
  const name = key.find(({ from }) => from === 'cookie')!.name!;
  const value = randomUUID();
  return { name, value, field: cookieField(name, value, issuedCookie, https) };
}

/** The value of a Set-Cookie field for any cookie of Ringway's own. */
export function cookieField(
  name: string,
  value: string,
  settings: Config['issuedCookie'],
  https: boolean,
): string {
  const { path, domain, maxAge, sameSite, secure } = settings;
  // Browsers drop these kinds of cookie unless they are Secure.
  const needsSecure = sameSite === 'none' || /^__(Secure|Host)-/i.test(name);
  const attributes = [
    `Path=${path}`,
    domain !== null && `Domain=${domain}`,
    maxAge !== null && `Max-Age=${Math.round(maxAge / 1000)}`,
    'HttpOnly',
    (secure === 'auto' ? https || needsSecure : secure) && 'Secure',
    `SameSite=${sameSite.charAt(0).toUpperCase()}${sameSite.slice(1)}`,
  ];
  return [`${name}=${value}`, ...attributes.filter(Boolean)].join('; ');
}
