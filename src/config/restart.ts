import { isDeepStrictEqual } from 'node:util';
import type { Config } from './schema.js';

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
  const sameStore = running.hold && wanted.hold;
  for (const name of sameStore
    ? (['store', 'maxKeys', 'prefix', 'timeout', 'tls', 'sentinelPassword'] as const)
    : []) {
    differs(`hold.${name}`, ({ hold }) => hold?.[name]);
  }
  const config: Config = {
    ...wanted,
    listen: running.listen,
    workers: running.workers,
    stateDir: running.stateDir,
    telemetry: running.telemetry,
    limits: { ...wanted.limits, headerSize: running.limits.headerSize },
    tls: differs('tls', ({ tls }) => tls !== null) ? running.tls : wanted.tls,
    hold: sameStore
      ? {
          ...running.hold,
          idle: wanted.hold.idle,
          max: wanted.hold.max,
          grace: wanted.hold.grace,
          cookie: wanted.hold.cookie,
          learn: wanted.hold.learn,
          // A cookie store that waits for a restart to be replaced still needs one.
          secret: wanted.hold.secret ?? running.hold.secret,
        }
      : wanted.hold,
    // The listener that stays may be one that must not be without a token.
    admin: differs('admin.listen', ({ admin }) => admin?.listen)
      ? running.admin && { ...running.admin, token: wanted.admin?.token ?? running.admin.token }
      : wanted.admin,
  };
  return { config: Object.freeze(config), restartNeeded };
}
