import type { Config } from '../config/schema.js';
import { routesOf } from '../config/site.js';
import { below, findUrl } from '../config/pool-finder.js';

/** The pool that a URL goes to, and a line of its name, a tab and the reason. */
export function explainUrl(config: Config, url: string): { pool: string; text: string } {
  const { pool, host, path, target } = findUrl(routesOf(config), url);
  const reasons = [
    host !== '' && `its host ${host.startsWith('*') ? 'is under' : 'is'} ${host}`,
    path !== '/' && `its path is under ${path}`,
  ].filter(Boolean);
  const why =
    reasons.length > 0
      ? `${reasons.join(' and ')}, and no match is closer`
      : 'no other pool matches it';
  const stripped = pool.stripPrefix ? `; upstreams get ${below(path, target)}` : '';
  return { pool: pool.name, text: `${pool.name}\t${why}${stripped}` };
}
