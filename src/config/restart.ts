import { isDeepStrictEqual } from 'node:util';
import { DEFAULT_POOL } from './pools.js';
import type { Config } from './schema.js';
import { poolsOf } from './site.js';

type Hold = Config['hold'];

/** The settings in which they differ that an open store cannot take up. */
export function storeChanges(running: Hold, wanted: Hold): string[] {
  const fixed = ['store', 'maxKeys', 'prefix', 'timeout', 'tls', 'sentinelPassword'] as const;
  return fixed.filter((name) => !isDeepStrictEqual(running?.[name], wanted?.[name]));
}

/**
 * Some settings shape sockets and processes that already exist. This gives the config to run by, in
 * which those keep their running values, and the names of the ones that wait for a restart.
 */
export function keepRunning(
  running: Config,
  wanted: Config,
): { config: Config; restartNeeded: string[] } {
  const restartNeeded: string[] = [];
  const differs = (name: string, of: (config: Config) => unknown): boolean =>
    !isDeepStrictEqual(of(running), of(wanted)) && restartNeeded.push(name) > 0;

  differs('listen', ({ listen }) => listen);
  differs('telemetry', ({ telemetry }) => telemetry);
  differs('stateDir', ({ stateDir }) => stateDir);
  differs('workers', ({ workers }) => workers);
  differs('limits.headerSize', ({ limits }) => limits.headerSize);
  const holdFor = (path: string, now: Hold | undefined, next: Hold): Hold => {
    if (!now || !next) return next;
    restartNeeded.push(...storeChanges(now, next).map((name) => `${path}.${name}`));
    const { idle, max, grace, cookie, learn, secret } = next;
    // A cookie store that waits for a restart to be replaced still needs a secret.
    return { ...now, idle, max, grace, cookie, learn, secret: secret ?? now.secret };
  };
  const holds = new Map([...poolsOf(running)].map(([name, { hold }]) => [name, hold]));
  const hold = holdFor('hold', holds.get(DEFAULT_POOL), wanted.hold);
  const config: Config = {
    ...wanted,
    listen: running.listen,
    workers: running.workers,
    stateDir: running.stateDir,
    telemetry: running.telemetry,
    limits: { ...wanted.limits, headerSize: running.limits.headerSize },
    tls: differs('tls', ({ tls }) => tls !== null)
      ? running.tls
      : wanted.tls && differs('tls.redirectFrom', ({ tls }) => tls!.redirectFrom)
        ? { ...wanted.tls, redirectFrom: running.tls!.redirectFrom }
        : wanted.tls,
    hold,
    pools: wanted.pools.map((pool) => ({
      ...pool,
      hold: holdFor(`pools.${pool.name}.hold`, holds.get(pool.name), pool.hold),
    })),
    // The listener that stays may be one that must not be without a token.
    admin: differs('admin.listen', ({ admin }) => admin?.listen)
      ? running.admin && { ...running.admin, token: wanted.admin?.token ?? running.admin.token }
      : wanted.admin,
  };
  return { config: Object.freeze(config), restartNeeded };
}
