import { describeSource } from './key-sources.js';
import type { Config } from './schema.js';

/** A setting that is valid, and will probably not do what was wanted. */
export interface Caution {
  readonly setting: string;
  readonly message: string;
}

export function cautionsFor(config: Config): Caution[] {
  return [cookielessClients].flatMap((check) => check(config) ?? []);
}

function cookielessClients({ hold, key }: Config): Caution | undefined {
  const others = key.filter(({ from }) => from !== 'cookie').map(describeSource);
  if (hold?.store !== 'cookie' || others.length === 0) return undefined;
  return {
    setting: 'hold.store',
    message: `a client whose key is ${others.join(' or ')} may keep no cookies, and then its session is not held. For such clients use memory or Redis`,
  };
}
