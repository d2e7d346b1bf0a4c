import { TOKEN } from '../config/http-formats.js';
import { didYouMean } from '../config/suggest.js';
import type { KeySource } from '../config/key-sources.js';
import { murmur3 } from '../placement/hashes.js';
import type { Key } from '../placement/key.js';
import type { KeyReader } from './keys.js';

/** What a stretch of traffic says of whether the key is well chosen. It holds no key and no value. */
export interface Signs {
  /** Of a sample of requests: how many there were, and how many had a key. */
  sampled: number;
  keyed: number;
  /** In those without a key: the cookies and headers that look like sessions, as in `cookie sid`. */
  readonly lookalikes: Map<string, number>;
  /** In those with one: each key's hash, after its source. */
  readonly keys: Map<string, number>;
  /** Answers that set the key's cookie, and those of them whose session the hash will send astray. */
  cookiesSet: number;
  cookiesAstray: number;
}

/** Over one stretch, the first few requests are looked at, and then ever fewer. */
const IN_FULL = 64;
const MAX_NAMES = 64;
const SESSION_LIKE = /sess|sid$|token|auth|user|tenant|jwt|login|logged|api.?key|client.?id/i;
const NOT_A_SESSION = /csrf|xsrf|^_+(ga|gid|gat|hj|fb|pk|uet|cl|hs|pin)|^(ajs_|intercom-)/i;
/** Every visitor sends these, however much one may resemble the key's name. */
const EVERYDAY_HEADER =
  /^(host|connection|user-agent|origin|referer|via|x-request-id|x-real-ip)$|^(accept|content-|sec-|x-forwarded-(for|host|port|proto))/;

export function noSigns(): Signs {
  return {
    sampled: 0,
    keyed: 0,
    lookalikes: new Map(),
    keys: new Map(),
    cookiesSet: 0,
    cookiesAstray: 0,
  };
}

export function count(counts: Map<string, number>, name: string, by = 1): void {
  counts.set(name, (counts.get(name) ?? 0) + by);
}

/** Gathers Signs in one process. Nearly every request pays it one subtraction. */
export class SignWatch {
  /** The names of the cookies and headers that are key sources. */
  #own: string[] = [];
  #signs = noSigns();
  #toSkip = 0;

  follow(sources: readonly KeySource[]): void {
    this.#own = sources.flatMap(({ from, name }) =>
      from === 'cookie' || from === 'header' ? name : [],
    );
    this.take();
  }

  noteRequest(fields: readonly string[], key: Key, reader: KeyReader | undefined): void {
    if (this.#toSkip-- > 0) return;
    const signs = this.#signs;
    // By chance, or clients that take turns could fall into step with it.
    this.#toSkip = Math.floor(Math.random() * (++signs.sampled / IN_FULL) ** 4);
    if (!reader) return this.#noteLookalikes(fields);
    signs.keyed++;
    // A name is meant to be shared by many.
    if (!reader.direct) count(signs.keys, `${murmur3(key)} ${reader.source}`);
  }

  noteCookieSet(astray: boolean): void {
    this.#signs.cookiesSet++;
    if (astray) this.#signs.cookiesAstray++;
  }

  /** Ends the stretch. Undefined if it had no traffic. */
  take(): Signs | undefined {
    const signs = this.#signs;
    if (signs.sampled + signs.cookiesSet === 0) return undefined;
    this.#signs = noSigns();
    this.#toSkip = 0;
    return signs;
  }

  #noteLookalikes(fields: readonly string[]): void {
    const { lookalikes } = this.#signs;
    const note = (kind: string, name: string): void => {
      if (name.length > 48 || !TOKEN.test(name) || NOT_A_SESSION.test(name)) return;
      // The source itself is here with a value that gave no key, which is as telling.
      const alike = SESSION_LIKE.test(name) || didYouMean(name, this.#own) !== undefined;
      if (alike && (lookalikes.size < MAX_NAMES || lookalikes.has(`${kind} ${name}`)))
        count(lookalikes, `${kind} ${name}`);
    };
    for (let i = 0; i < Math.min(fields.length, 2 * MAX_NAMES); i += 2) {
      const name = fields[i]!.toLowerCase();
      if (EVERYDAY_HEADER.test(name)) continue;
      if (name !== 'cookie') note('header', name);
      // One with no = is all value.
      else
        for (const pair of fields[i + 1]!.split(';', MAX_NAMES))
          note('cookie', pair.slice(0, Math.max(0, pair.indexOf('='))).trim());
    }
  }
}
