import { canonicalName } from '../config/certificates.js';
import type { KeyPair } from '../config/tls.js';

/** Certificates for one name, one for each kind of key. OpenSSL picks what the client can use. */
export type Offer = readonly KeyPair[];

/** Finds the certificates for a name. Names that have the same ones get the same `Offer`. */
export class CertificateIndex {
  readonly fallback: Offer;
  /** False if every name gets the fallback. */
  readonly hasChoice: boolean;
  readonly #byName = new Map<string, Offer>();

  constructor(pairs: readonly KeyPair[]) {
    const first = pairs[0]!;
    let fallback: Offer = [];
    for (const pair of pairs) {
      const { names, keyType } = pair.cert;
      const grown = new Map<Offer | undefined, Offer>();
      const add = (offer: Offer | undefined): Offer => {
        if (offer?.some(({ cert }) => cert.keyType === keyType)) return offer;
        if (!grown.has(offer)) grown.set(offer, [...(offer ?? []), pair]);
        return grown.get(offer)!;
      };
      for (const name of names) this.#byName.set(name, add(this.#byName.get(name)));
      if (pair === first) fallback = add(undefined);
      else if (isTwin(first, pair)) fallback = add(fallback);
    }
    this.fallback = fallback;
    this.hasChoice = [...this.#byName.values()].some((offer) => offer !== fallback);
  }

  /** A wildcard stands for exactly one label (RFC 9525, section 6.3). */
  find(serverName: string): Offer {
    const name = canonicalName(serverName);
    return this.#byName.get(name) ?? this.#byName.get(name.replace(/^[^.]+/, '*')) ?? this.fallback;
  }
}

function isTwin({ cert: { names } }: KeyPair, other: KeyPair): boolean {
  return names.length > 0 && names.every((name) => other.cert.names.includes(name));
}
