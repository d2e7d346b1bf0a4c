// The cookie store's format. Browsers keep these, so it may never change: docs/replicas.md has it.
import { createCipheriv, createDecipheriv, hash, hkdfSync, randomBytes } from 'node:crypto';
import type { Digest } from './store.js';

const VERSION = '1';
const CIPHER = 'aes-256-gcm';
const [NONCE, TAG, TIME, ID] = [12, 16, 6, 8];
const SEALED = 2 * TIME + 2 * ID;
const FORM = new RegExp(`^${VERSION}[\\w-]{${Math.ceil(((NONCE + SEALED + TAG) * 4) / 3)}}$`);

/** What a cookie says. Times are by `Date.now()`. */
export interface Ticket {
  readonly since: number;
  readonly seen: number;
  /** The upstream by name, and by address for when it has been renamed. */
  readonly nameId: string;
  readonly addressId: string;
}

export function idOf(text: string): string {
  return hash('sha256', text).slice(0, 2 * ID);
}

/** Encrypts and signs tickets, each for one key. The first secret seals, and any of them opens. */
export class Seal {
  readonly #keys: readonly Buffer[];

  constructor(secrets: readonly string[]) {
    this.#keys = secrets.map((secret) =>
      Buffer.from(hkdfSync('sha256', secret, '', 'ringway hold cookie 1', 32)),
    );
  }

  close(digest: Digest, { since, seen, nameId, addressId }: Ticket): string {
    const plain = Buffer.alloc(SEALED);
    plain.writeUIntBE(Math.round(since), 0, TIME);
    plain.writeUIntBE(Math.round(seen), TIME, TIME);
    plain.write(nameId + addressId, 2 * TIME, 'hex');
    const nonce = randomBytes(NONCE);
    const cipher = createCipheriv(CIPHER, this.#keys[0]!, nonce).setAAD(
      Buffer.from(digest, 'latin1'),
    );
    return (
      VERSION +
      Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]).toString(
        'base64url',
      )
    );
  }

  /** Undefined if it is forged or another key's. `outdated` means that a later secret is in use. */
  open(digest: Digest, value: string): (Ticket & { readonly outdated: boolean }) | undefined {
    if (!FORM.test(value)) return undefined;
    const bytes = Buffer.from(value.slice(VERSION.length), 'base64url');
    for (const [index, key] of this.#keys.entries()) {
      const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE), {
        authTagLength: TAG,
      });
      decipher.setAAD(Buffer.from(digest, 'latin1')).setAuthTag(bytes.subarray(-TAG));
      const plain = decipher.update(bytes.subarray(NONCE, -TAG));
      try {
        decipher.final();
      } catch {
        continue;
      }
      return {
        since: plain.readUIntBE(0, TIME),
        seen: plain.readUIntBE(TIME, TIME),
        nameId: plain.toString('hex', 2 * TIME, 2 * TIME + ID),
        addressId: plain.toString('hex', 2 * TIME + ID),
        outdated: index > 0,
      };
    }
    return undefined;
  }
}
