import { X509Certificate } from 'node:crypto';

const DAY_MS = 86_400_000;

/** What a certificate says of itself. It is read once, with the config. */
export interface CertificateFacts {
  /** Host names, wildcards and addresses, as `canonicalName` writes them. */
  readonly names: readonly string[];
  readonly keyType: string;
  /** By `Date.now()`. */
  readonly starts: number;
  readonly ends: number;
}

/** Of the first certificate in the text. Throws if there is none. */
export function factsOf(pem: string): CertificateFacts {
  const { subjectAltName = '', subject, publicKey, validFrom, validTo } = new X509Certificate(pem);
  // Node escapes any comma within a name, so no name can pass for two.
  const alternatives = subjectAltName
    .split(', ')
    .flatMap((entry) => /^(?:DNS|IP Address):([^"]+)$/.exec(entry)?.[1] ?? []);
  const names =
    alternatives.length > 0 ? alternatives : (/^CN=(.+)/m.exec(subject)?.slice(1) ?? []);
  return {
    names: [...new Set(names.map(canonicalName))],
    keyType: publicKey.asymmetricKeyType ?? 'unknown',
    starts: Date.parse(validFrom),
    ends: Date.parse(validTo),
  };
}

export function canonicalName(name: string): string {
  return name.toLowerCase().replace(/\.$/, '');
}

/** Every certificate in a bundle. Throws if one is damaged or cut short. */
export function certificatesIn(pem: string): X509Certificate[] {
  return pem
    .split(/(?=-----BEGIN )/)
    .filter((block) => /^-----BEGIN [\w ]*CERTIFICATE-----/.test(block))
    .map((block) => new X509Certificate(block));
}

/**
 * ACME clients renew with a third of the lifetime left, or sooner. So with a quarter left a renewal
 * is overdue, whether the lifetime is 6 days or 90.
 */
export function stageOf(
  { starts, ends }: CertificateFacts,
  now: number,
): 'good' | 'ending' | 'ended' {
  if (now > ends) return 'ended';
  return ends - now < Math.min((ends - starts) / 4, 30 * DAY_MS) ? 'ending' : 'good';
}

/** Undefined while there is nothing to worry about. The words change only with the stage. */
export function expiryMessage(
  cert: CertificateFacts & { readonly path: string },
  now: number,
): string | undefined {
  const stage = stageOf(cert, now);
  if (stage === 'good') return undefined;
  const time = new Date(cert.ends).toISOString().replace('.000', '');
  return stage === 'ended'
    ? `the certificate in ${cert.path} expired at ${time}, so clients refuse it. Renew it`
    : `the certificate in ${cert.path} expires at ${time}, and then clients will refuse it. Renew it, or see why its renewal fails`;
}
