import type { Fields } from './fields.js';

/** These speak to a CDN alone, which obeys them over Cache-Control (RFC 9213, and its forerunners). */
const FOR_SHARED_CACHES =
  /^((.+-)?cdn-cache-control|(surrogate|edge)-control|akamai-cache-control|x-accel-expires)$/i;
/** `private` with a list of fields still lets a shared cache keep the rest. */
const LETS_SHARE = /^(public|s-maxage|private)\s*(=|$)/i;
const DIRECTIVE = /(?:[^,"]|"[^"]*"?)+/g;

/** Fields under which only the client's own cache may keep the answer (RFC 9111 §5.2.2.7). */
export function forOneClient(received: Fields): Fields {
  const fields: Fields = [];
  const directives = ['private'];
  for (let i = 0; i < received.length; i += 2) {
    const [name, value] = [received[i]!, received[i + 1]!];
    if (name.toLowerCase() === 'cache-control') {
      const given = (value.match(DIRECTIVE) ?? []).map((directive) => directive.trim());
      directives.push(...given.filter((directive) => directive && !LETS_SHARE.test(directive)));
    } else if (!FOR_SHARED_CACHES.test(name)) fields.push(name, value);
  }
  return [...fields, 'Cache-Control', directives.join(', ')];
}
