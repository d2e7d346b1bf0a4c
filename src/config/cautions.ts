// Settings that are valid, and will probably not do what was wanted.
import { reaches } from './addresses.js';
import { expiryMessage } from './certificates.js';
import { translateKey } from './key-habits.js';
import { describeSource, type KeySource, leavesOf } from './key-sources.js';
import { DEFAULT_POOL } from './pools.js';
import type { Problem, Report } from './problems.js';
import type { Config } from './schema.js';
import { poolsOf } from './site.js';
import { keyPairsOf } from './tls.js';

type Caution = Pick<Problem, 'setting' | 'message'>;

/** `turnedOff` says whether the pool's file has switched a section off, and not just left it out. */
type Check = (pool: Config, turnedOff: (section: string) => boolean) => Caution[];

/** Each goes in the status, which must stay small. */
const MAX_CAUTIONS = 100;

/** A framework sets these itself, over any that the proxy has issued. */
const FRAMEWORK_COOKIE =
  /^(connect\.sid|JSESSIONID|PHPSESSID|sessionid|ASP\.NET_SessionId|laravel_session)$/i;

export function cautionsFor(config: Config, report: Report): Problem[] {
  const checks = [nginxVariables, wholeCookieHeader, unheldLogins, cookielessClients, loops];
  const ofPools = [...poolsOf(config)].flatMap(([name, pool]) => {
    const own = name === DEFAULT_POOL ? '' : `pools.${name}.`;
    const turnedOff = (section: string): boolean =>
      report.turnedOff.has(own + section) || report.turnedOff.has(section);
    return checks
      .flatMap((check) => check(pool, turnedOff))
      .map(({ setting, message }) => ({
        // What a pool inherits is told once, where it is written.
        setting: isInherited(setting, pool, config) ? setting : own + setting,
        message,
      }));
  });
  const all = [...bareSections(report), ...ofPools, ...unusedCertificates(config)];
  const distinct = new Map(all.map((one) => [`${one.setting} ${one.message}`, one]));
  return [...distinct.values()]
    .slice(0, MAX_CAUTIONS)
    .map(({ setting, message }) => report.place(setting, message));
}

function isInherited(setting: string, pool: Config, top: Config): boolean {
  return setting === 'key' && pool.key === top.key;
}

function bareSections({ turnedOff, blanks }: Report): Caution[] {
  return [...turnedOff]
    .filter((setting) => blanks.has(setting))
    .map((setting) => {
      const name = setting.slice(setting.lastIndexOf('.') + 1);
      const fix =
        name === 'tls' ? 'Indent its settings under it' : `Write ${name}: {} to turn it on`;
      return { setting, message: `has nothing under it, so it is off. ${fix}, or ${name}: off` };
    });
}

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

const unheldLogins: Check = ({ key, hold, missingKey }, turnedOff) => {
  if (hold || turnedOff('hold')) return [];
  const issued = missingKey === 'issue-cookie' && key.find(({ from }) => from === 'cookie');
  const isMadeByApp = (source: KeySource): boolean =>
    source.from === 'cookie' &&
    !(source.direct ?? source.claim) &&
    (source !== issued || FRAMEWORK_COOKIE.test(source.name));
  const cookie = key.find(isMadeByApp)?.name;
  if (!cookie) return [];
  const message = `the server that sets the cookie ${cookie} at login is seldom the one that its value hashes to, so without "hold" most users will be logged out at once. Add hold: {}, or hold: off if every server knows every session`;
  return [{ setting: 'key', message }];
};

const cookielessClients: Check = ({ hold, key }) => {
  const others = key.filter(({ from }) => from !== 'cookie').map(describeSource);
  if (hold?.store !== 'cookie' || others.length === 0) return [];
  const message = `a client whose key is ${others.join(' or ')} may keep no cookies, and then its session is not held. For such clients use memory or Redis`;
  return [{ setting: 'hold.store', message }];
};

const loops: Check = ({ upstreams, listen, tls, admin }) =>
  upstreams.flatMap(({ url }, index) => {
    if (!url || url.path !== undefined) return [];
    const setting = `upstreams[${index}]`;
    if ([listen, tls?.redirectFrom].some((own) => own && reaches(url, own))) {
      const message = `${url.written} is where the proxy itself listens, so requests would go round in a loop. Give the app's own port here, or set listen to another`;
      return { setting, message };
    }
    if (!admin || !reaches(url, admin.listen)) return [];
    const message = `${url.written} is the proxy's own admin API, which every client could then use. Give the app's own port here, or set admin.listen to another`;
    return { setting, message };
  });

/** Apart from the others, since a running proxy tells of these in its journal, as time passes. */
export function expiryCautions({ tls }: Config, now: number): Caution[] {
  return keyPairsOf(tls).flatMap(({ cert }, index) => {
    const message = expiryMessage(cert, now);
    const setting = tls?.cert ? 'tls.cert' : `tls.certificates[${index}].cert`;
    return message === undefined ? [] : { setting, message };
  });
}

function unusedCertificates({ tls }: Config): Caution[] {
  const taken = new Set<string>();
  return keyPairsOf(tls).flatMap(({ cert: { path, names, keyType } }, index) => {
    const before = taken.size;
    for (const name of names) taken.add(`${keyType} ${name}`);
    if (index === 0 || taken.size > before) return [];
    return {
      setting: `tls.certificates[${index}].cert`,
      message: `no client will get ${path}, as it has no name that an earlier certificate with its kind of key lacks`,
    };
  });
}
