// Ringway as the scenes run it: the build in this checkout, or in another.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** The same for all that probe, and quick enough that each scene is noticed. Two in a row decide. */
export const INTERVAL = '300ms';
export const TIMEOUT = '500ms';

export const BY_COOKIE = { key: { cookie: 'sid' } };
export const BY_HEADER = { key: { header: 'X-User' } };
export const COOKIE_STORE = { hold: { store: 'cookie', secret: 'for the benchmark '.repeat(2) } };

/** This key is the same before and after login. With no join, the hash alone would pass for holds. */
export const HEADER_USERS = { userHeader: 'X-User', lateJoin: true };

export const ringway = (checkout, settings) => ({
  command: ({ file }) => [
    process.execPath,
    join(checkout, 'dist/cli/main.js'),
    'start',
    '-c',
    file,
  ],
  config: ({ port, upstreams }) => ({
    listen: port,
    watch: false,
    upstreams: upstreams.map(({ name, host }) => ({ name, url: host })),
    health: { path: '/healthz', interval: INTERVAL, timeout: TIMEOUT, fall: 2, rise: 2 },
    hold: {},
    ...settings,
  }),
  ready: /"event":"listening"/,
  stop: 'SIGTERM',
  reload: ({ run }) => run.child.kill('SIGHUP'),
  reloaded: '"event":"reload"',
});

/** An older checkout has no cookie store. */
export function supportedBy(checkout, contenders) {
  const schema = readFileSync(join(checkout, 'config/ringway.schema.json'), 'utf8');
  const missing = contenders.filter(({ store }) => store === 'cookie' && !/"secret"/.test(schema));
  if (missing.length > 0)
    console.log(`Left out, as not in that checkout: ${missing.map(({ name }) => name).join(', ')}`);
  return contenders.filter((contender) => !missing.includes(contender));
}
