import { randomUUID } from 'node:crypto';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { request } from '../support/client.js';
import { apps } from '../support/servers.js';
import { mapConcurrently } from '../support/wait.js';

export const LEARNING = {
  key: [{ header: 'Mcp-Session-Id' }, { query: 'sid' }],
  hold: {
    learn: [
      { json: 'sid' },
      { json: 'session.id', path: '/nested' },
      { header: 'Location', match: '/jobs/([^/]+)', path: '/jobs' },
    ],
  },
};

const json = (sid) => JSON.stringify({ upgrades: ['websocket'], sid, pingInterval: 25_000 });
const coded = (coding, encode) => (sid) => ({
  headers: { 'content-encoding': coding },
  body: encode(json(sid)),
});

/** The ways in which an answer can announce a key, by the path that asks for each. */
export const FORMS = {
  '/header': (sid) => ({ headers: { 'mcp-session-id': sid } }),
  '/jobs': (sid) => ({ headers: { location: `/jobs/${encodeURIComponent(sid)}/status` } }),
  '/json': (sid) => ({ body: json(sid) }),
  '/prefixed': (sid) => ({
    headers: { 'content-type': 'text/plain' },
    body: `96:0${json(sid)}2:40`,
  }),
  '/nested': (id) => ({
    headers: { 'content-type': 'text/html' },
    body: JSON.stringify({ id: 'outer', session: { id } }),
  }),
  '/long': (sid) => ({
    body: JSON.stringify({ before: 'x'.repeat(16_000), sid, after: 'y'.repeat(100_000) }),
  }),
  '/gzip': coded('gzip', gzipSync),
  '/gzip-long': (sid) => ({
    headers: { 'content-encoding': 'gzip' },
    body: gzipSync(
      JSON.stringify({ sid, after: Array.from({ length: 5000 }, () => randomUUID()) }),
    ),
  }),
  '/deflate': coded('deflate', deflateSync),
  '/raw-deflate': coded('deflate', deflateRawSync),
  '/br': coded('br', brotliCompressSync),
};

/** Upstreams that announce the key in `?new=`. With `&bytewise`, each of the first bytes is a chunk. */
export const announcingApps = (t, forms = FORMS) =>
  apps(t, 3, ({ url }, response) => {
    const { pathname, searchParams } = new URL(url, 'http://app');
    const { headers, body = '' } = forms[pathname]?.(searchParams.get('new')) ?? {};
    response.writeHead(200, { 'content-type': 'application/json', ...headers });
    const bytes = Buffer.from(body);
    const singly = searchParams.has('bytewise') ? bytes.subarray(0, 90) : [];
    for (const byte of singly) response.write(Buffer.of(byte));
    response.end(bytes.subarray(singly.length));
  });

/**
 * Begins sessions at one proxy and uses each at once at another, on new connections so that they go
 * round any workers. Gives those that did not come back to the upstream that made them.
 */
export async function lostSessions(first, second, paths, { count = 4, query = '' } = {}) {
  const starts = paths.flatMap((path) => Array(count).fill(path));
  const lost = await mapConcurrently(starts, async (path) => {
    const sid = encodeURIComponent(path === '/header' ? randomUUID() : `é+${randomUUID()}`);
    const made = await request(first, { path: `${path}?new=${sid}${query}`, agent: false });
    const used = await request(second, { path: `/?sid=${sid}`, agent: false });
    return made.status === 200 && used.app === made.app ? [] : path;
  });
  return lost.flat();
}
