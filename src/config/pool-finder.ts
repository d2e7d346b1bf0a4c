import { domainToASCII } from 'node:url';
import { normalSegment, placesOf } from './match.js';
import type { PoolRoute } from './site.js';
import { RingwayError } from '../errors.js';

/** One host and path of a pool's match. The host '' is any. */
export interface Found {
  readonly pool: PoolRoute;
  readonly host: string;
  readonly path: string;
}

/** A tree of path segments. */
interface Branch {
  found?: Found;
  readonly below: Map<string, Branch>;
}

const DOTS = /^(\.|%2e){1,2}$/i;

/** Finds a request's pool, in a time that depends on its host and path and not on how many pools there are. */
export class PoolFinder {
  readonly #hosts = new Map<string, Branch>();
  #longestHost = 0;

  constructor(routes: readonly PoolRoute[]) {
    for (const pool of routes) {
      for (const [host, path] of placesOf(pool.match)) {
        const steps = path === '/' ? [] : path.slice(1).split('/');
        const tip = steps.reduce(
          (branch, step) => grow(branch.below, step),
          grow(this.#hosts, host),
        );
        tip.found = { pool, host, path };
        this.#longestHost = Math.max(this.#longestHost, host.length);
      }
    }
  }

  /** An exact host first, then wildcards from the longest, then any host. Within each, the longest path. */
  find(authority: string | undefined, target: string): Found | undefined {
    const host = hostOf(authority ?? '');
    const segments = segmentsOf(target);
    let found = host.startsWith('*') ? undefined : this.#under(host, segments);
    let dot = Math.max(0, host.length - this.#longestHost);
    while (!found && (dot = host.indexOf('.', dot + 1)) > 0)
      found = this.#under(`*${host.slice(dot)}`, segments);
    return found ?? this.#under('', segments);
  }

  #under(host: string, segments: readonly string[]): Found | undefined {
    let branch = this.#hosts.get(host);
    let found = branch?.found;
    for (let depth = 0; branch && depth < segments.length; depth++) {
      branch = branch.below.get(normalSegment(segments[depth]!));
      found = branch?.found ?? found;
    }
    return found;
  }
}

/** For a URL as a person writes it, with or without its scheme and host. Throws if no pool serves it. */
export function findUrl(
  routes: readonly PoolRoute[],
  url: string,
): Found & { readonly target: string } {
  const [, authority = '', rest = ''] = /^(?:\w+:\/\/)?(?:[^/?#]*@)?([^/?#]*)([^#]*)/s.exec(url)!;
  const target = (rest.startsWith('/') ? rest : `/${rest}`).replace(
    /[^!-~]+/gu,
    encodeURIComponent,
  );
  const found = new PoolFinder(routes).find(domainToASCII(hostOf(authority)), target);
  if (!found) throw new RingwayError('no pool matches that host and path, so it gets 404');
  return { ...found, target };
}

function grow(branches: Map<string, Branch>, name: string): Branch {
  if (!branches.has(name)) branches.set(name, { below: new Map() });
  return branches.get(name)!;
}

/** Without its port or final dot, in lower case. */
export function hostOf(authority: string): string {
  const colon = authority.lastIndexOf(':');
  const host = colon > authority.lastIndexOf(']') ? authority.slice(0, colon) : authority;
  return (host.endsWith('.') ? host.slice(0, -1) : host).toLowerCase();
}

function endOfPath(target: string): number {
  const end = target.search(/[?#]/);
  return end < 0 ? target.length : end;
}

/** As they were spelt, with dot segments resolved (RFC 3986 §5.2.4). */
function segmentsOf(target: string): string[] {
  const written = target.slice(1, endOfPath(target)).split('/');
  const segments: string[] = [];
  for (const segment of written) {
    if (!DOTS.test(segment)) segments.push(segment);
    else if (normalSegment(segment) === '..') segments.pop();
  }
  if (DOTS.test(written.at(-1)!)) segments.push('');
  return segments;
}

/** What is left of a target below the path that it matched. */
export function below(path: string, target: string): string {
  if (path === '/') return target;
  const rest = segmentsOf(target).slice(path.split('/').length - 1);
  return `/${rest.join('/')}${target.slice(endOfPath(target))}`;
}
