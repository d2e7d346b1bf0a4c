// Settings that are valid, and will probably not do what was wanted.
import { reaches } from './addresses.js';
import { expiryMessage } from './certificates.js';
import { KEY_CHECKS, splitLogins } from './key-cautions.js';
import { DEFAULT_POOL } from './pools.js';
import type { Problem, Report } from './problems.js';
import type { Config } from './schema.js';
import { poolsOf } from './site.js';
import { keyPairsOf } from './tls.js';
import { translateLine } from './upstream-habits.js';

export type Caution = Pick<Problem, 'setting' | 'message'>;

/** `turnedOff` says whether the pool's file has switched a section off, and not just left it out. */
export type Check = (pool: Config, turnedOff: (section: string) => boolean) => Caution[];

/** Each goes in the status, which must stay small. */
const MAX_CAUTIONS = 100;

export function cautionsFor(config: Config, report: Report): Problem[] {
  const checks = [...KEY_CHECKS, loops, socketOptions];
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
  const all = [
    ...bareSections(report),
    ...ofPools,
    ...splitLogins(config),
    ...literalMatches(config),
    ...unusedCertificates(config),
  ];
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

function literalMatches({ pools }: Config): Caution[] {
  return pools.flatMap(({ name, match: { host, path } }) => {
    const odd = host.find((one) => one === '_') ?? path.find((one) => one.includes('/:'));
    if (odd === undefined) return [];
    const message = `${odd} is taken as it is written, and is no pattern. Leave host out to match any, and a path matches all that is under it`;
    return { setting: `pools.${name}.match`, message };
  });
}

const socketOptions: Check = ({ upstreams }) =>
  upstreams.flatMap(({ url }, index) => {
    if (url?.path === undefined || !/\s(\w+=|- |backup\b|down\b)|;$/.test(url.written)) return [];
    const message = `all of "${url.written}" is taken for the socket's path. ${translateLine(url.written) ?? ''}`;
    return { setting: `upstreams[${index}]`, message };
  });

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
