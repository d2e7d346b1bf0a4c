import { domainToASCII } from 'node:url';
import { list, refuse, scalar } from './format.js';
import { type Resolved, setting } from './section.js';

const UNRESERVED = /[\w.~-]/;

/** RFC 3986 §6.2.2: one spelling for all that mean the same segment. */
export function normalSegment(segment: string): string {
  if (!segment.includes('%')) return segment;
  return segment.replace(/%[\da-f]{2}/gi, (escape) => {
    const character = String.fromCharCode(parseInt(escape.slice(1), 16));
    return UNRESERVED.test(character) ? character : escape.toUpperCase();
  });
}

const hostPattern = scalar<string>(
  { allowed: 'a host name or address, or *. and a name', json: { type: 'string' } },
  (text) => {
    if (/^\[[\da-f:.]+\]$/i.test(text)) return text.toLowerCase();
    if (/[/:]/.test(text)) refuse('Leave out the scheme, the port and the path');
    const [, star = '', name = ''] = /^(\*\.)?(.*?)\.?$/s.exec(text)!;
    const ascii = domainToASCII(name);
    return /^[\w-]+(\.[\w-]+)*$/.test(ascii) && ascii.length < 254 ? star + ascii : refuse();
  },
);

const pathPrefix = scalar<string>(
  { allowed: 'a path that starts with /', json: { type: 'string' } },
  (text) => {
    if (text.includes('*')) refuse('Leave out the *, since all that is below a path matches');
    if (!/^\/[^?#\s\p{Cs}\p{Cc}]{0,1000}$/u.test(text)) refuse();
    const escaped = text.replace(/[^!-~]+/gu, encodeURIComponent);
    const segments = escaped.replace(/\/$/, '').split('/').slice(1).map(normalSegment);
    if (segments.some((segment) => /^\.{0,2}$/.test(segment)))
      refuse('Write it without //, . or ..');
    return `/${segments.join('/')}`;
  },
);

export const matchSchema = {
  host: setting(list(hostPattern, { sorted: true }), [], 'The hosts that it serves. None is any.'),
  path: setting(
    list(pathPrefix, { max: 64, sorted: true }),
    [],
    'The paths that it serves, with all that is below them. None is any.',
  ),
};

export type Match = Resolved<typeof matchSchema>;

/** Every pair that it stands for. The host '' is any. */
export function placesOf({ host, path }: Match): [host: string, path: string][] {
  return [...new Set(host.length > 0 ? host : [''])].flatMap((name) =>
    [...new Set(path.length > 0 ? path : ['/'])].map((prefix): [string, string] => [name, prefix]),
  );
}

export function describeMatch(match: Match): string {
  const places = placesOf(match).map((place) => describePlace(...place));
  return (places.length > 4 ? [...places.slice(0, 3), `${places.length - 3} more`] : places).join(
    ' and ',
  );
}

export function describePlace(host: string, path: string): string {
  if (path === '/') return host === '' ? 'any host and path' : host;
  return host === '' ? `${path} on any host` : host + path;
}
