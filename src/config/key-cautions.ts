// Keys and holds that are valid, and will not keep a user on one server.
import { formatUrl } from './addresses.js';
import type { Caution, Check } from './cautions.js';
import { translateKey } from './key-habits.js';
import { describeSource, type KeySource, leavesOf } from './key-sources.js';
import type { Config } from './schema.js';
import { poolsOf } from './site.js';
import { nameOf } from './upstreams.js';

/** A framework sets these itself, over any that the proxy has issued. */
const FRAMEWORK_COOKIE =
  /^(connect\.sid|JSESSIONID|PHPSESSID|sessionid|ASP\.NET_SessionId|laravel_session)$/i;

const nginxVariables: Check = ({ key }) =>
  leavesOf(key).flatMap(({ from, name }) => {
    const ours = name?.startsWith('$') && translateKey(name);
    if (!ours) return [];
    const message = `${name} is a variable of nginx's, and is taken here as the ${from}'s own name, so no request will have a key. Write ${ours}`;
    return { setting: 'key', message };
  });

const wholeCookieHeader: Check = ({ key }) =>
  leavesOf(key)
    .filter(({ from, name, match }) => from === 'header' && /^cookie$/i.test(name) && !match)
    .map(() => ({
      setting: 'key',
      message:
        'the Cookie header changes whenever any cookie does, and the user then moves. Name one, as in { cookie: sid }',
    }));

/** The first cookie among the key sources whose value the app makes up. */
function loginCookie({ key, missingKey }: Config): string | undefined {
  const issued = missingKey === 'issue-cookie' && key.find(({ from }) => from === 'cookie');
  const isMadeByApp = (source: KeySource): boolean =>
    source.from === 'cookie' &&
    !(source.direct ?? source.claim) &&
    (source !== issued || FRAMEWORK_COOKIE.test(source.name));
  return leavesOf(key).find(isMadeByApp)?.name ?? undefined;
}

const unheldLogins: Check = (pool, turnedOff) => {
  const cookie = loginCookie(pool);
  if (cookie === undefined || pool.hold || turnedOff('hold')) return [];
  const message = `the server that sets the cookie ${cookie} at login is seldom the one that its value hashes to, so without "hold" most users will be logged out at once. Add hold: {}, or hold: off if every server knows every session`;
  return [{ setting: 'key', message }];
};

/** One app behind two pools, as nginx has it behind two locations. */
export function splitLogins(config: Config): Caution[] {
  const firstPool = new Map<string, string>();
  return [...poolsOf(config)].flatMap(([name, pool]) => {
    const cookie = loginCookie(pool);
    if (
      cookie === undefined ||
      !pool.hold ||
      (pool.upstreams.length === 1 && pool.upstreams[0]!.url)
    )
      return [];
    const places = pool.upstreams.map(
      (entry) => `${cookie} ${entry.url ? formatUrl(entry.url) : nameOf(entry)}`,
    );
    const other = places.map((place) => firstPool.get(place)).find(Boolean);
    for (const place of places) if (!firstPool.has(place)) firstPool.set(place, name);
    if (other === undefined) return [];
    return {
      setting: `pools.${name}`,
      message: `has the cookie ${cookie} and servers of the pool ${other}, but each pool has holds of its own, so a user who logs in through one is logged out in the other. Serve an app from one pool`,
    };
  });
}

const cookielessClients: Check = ({ hold, key }) => {
  const others = key.filter(({ from }) => from !== 'cookie').map(describeSource);
  if (hold?.store !== 'cookie' || others.length === 0) return [];
  const message = `a client whose key is ${others.join(' or ')} may keep no cookies, and then its session is not held. For such clients use memory or Redis`;
  return [{ setting: 'hold.store', message }];
};

export const KEY_CHECKS = [nginxVariables, wholeCookieHeader, unheldLogins, cookielessClients];
