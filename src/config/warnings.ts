import { expiryMessage } from './certificates.js';
import { describeSource } from './key-sources.js';
import { DEFAULT_POOL } from './pools.js';
import type { Config } from './schema.js';
import { poolsOf } from './site.js';
import { keyPairsOf } from './tls.js';

/** A setting that is valid, and will probably not do what was wanted. */
export interface Caution {
  readonly setting: string;
  readonly message: string;
}

export function cautionsFor(config: Config): Caution[] {
  const ofPools = [...poolsOf(config)].flatMap(([name, pool]) =>
    [cookielessClients]
      .flatMap((check) => check(pool) ?? [])
      .map(({ setting, message }) => ({
        setting: name === DEFAULT_POOL ? setting : `pools.${name}.${setting}`,
        message,
      })),
  );
  return [...ofPools, ...unusedCertificates(config)];
}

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

function cookielessClients({ hold, key }: Config): Caution | undefined {
  const others = key.filter(({ from }) => from !== 'cookie').map(describeSource);
  if (hold?.store !== 'cookie' || others.length === 0) return undefined;
  return {
    setting: 'hold.store',
    message: `a client whose key is ${others.join(' or ')} may keep no cookies, and then its session is not held. For such clients use memory or Redis`,
  };
}
