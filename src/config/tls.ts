import { createPrivateKey, X509Certificate } from 'node:crypto';
import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../errors.js';
import { formatHostPort, type HostPort, listenAddress } from './addresses.js';
import { certificatesIn, factsOf } from './certificates.js';
import { isRecord } from './document.js';
import {
  advise,
  at,
  type Format,
  format,
  list,
  nullable,
  print,
  refuse,
  scalar,
  type Site,
} from './format.js';
import { resolveSection } from './resolve.js';
import { boolean, matching } from './scalars.js';
import { printSection, type Resolved, secret, sectionJsonSchema, setting } from './section.js';
import { readText, whyUnreadable } from './text.js';

/** Read along with the config, so that a reload is all or nothing and workers open no file. */
export interface PemFile {
  readonly path: string;
  readonly pem: string;
}

/** `inspect` throws if the text is not what it should be, and gives what is to be kept with it. */
function pemFile<Facts extends object>(
  holds: string,
  inspect: (pem: string) => Facts,
): Format<PemFile & Facts, string> {
  return scalar<PemFile & Facts, string>(
    {
      allowed: `the path of a PEM file with ${holds}`,
      json: { type: 'string' },
      print: ({ path }) => path,
    },
    (text, site) => {
      if (text.includes('-----BEGIN')) refuse('This is the content of a file, not its path');
      const path = resolve(site.folder, text);
      let pem: string;
      try {
        pem = readText(path);
      } catch (error) {
        advise(`Cannot read ${path}: ${whyUnreadable(error)}`);
      }
      try {
        return { path, pem, ...inspect(pem) };
      } catch {
        refuse(`${path} does not hold ${holds}`);
      }
    },
  );
}

const certificate = pemFile('a certificate', factsOf);

const privateKey = pemFile('a private key without a passphrase', (pem) => {
  createPrivateKey(pem);
  return {};
});

const authorities = pemFile('whole certificates, a root (self-signed) one among them', (pem) => {
  const all = certificatesIn(pem);
  // OpenSSL trusts a chain only if it ends at a root, so without one no client could get in.
  if (!all.some(({ subject, issuer }) => subject === issuer)) refuse();
  return { fingerprints: all.map(({ fingerprint256 }) => fingerprint256) };
});

const pair = {
  cert: setting(certificate, null, 'The certificate, followed by its chain.'),
  key: secret(setting(privateKey, null, 'Its private key.')),
};

export type KeyPair = Resolved<typeof pair>;

const keyPair = format<KeyPair, { cert: string; key: string }>(
  {
    allowed: 'a map of cert and key',
    json: { ...sectionJsonSchema(pair), type: 'object', required: ['cert', 'key'] },
    print: (value) => printSection(pair, value),
  },
  (found, site) => {
    if (!isRecord(found)) refuse();
    const value = resolveSection(pair, found, site);
    checkKeyPair(value, site);
    return value;
  },
);

/** Left out of the printed config while it is null or empty. */
function printedIfSet<T, W>(inner: Format<T, W>): Format<T, W> {
  const isSet = (value: T): boolean => [value ?? []].flat().length > 0;
  return format<T, W>(
    { ...inner, print: (value) => (isSet(value) ? print(inner, value) : undefined) },
    (found, site) => inner(found, site),
  );
}

export const serverTls = {
  cert: setting(
    printedIfSet(nullable(certificate)),
    null,
    'The certificate, followed by its chain.',
  ),
  key: secret(setting(printedIfSet(nullable(privateKey)), null, 'Its private key.')),
  certificates: setting(
    printedIfSet(list(keyPair)),
    [],
    'Several of `{ cert, key }`, in place of those two. A client gets the one that has the name it asks for (SNI), or else the first.',
  ),
  clientCa: setting(
    printedIfSet(nullable(authorities)),
    null,
    'Clients must show a certificate from one of these authorities (mutual TLS).',
  ),
  redirectFrom: setting(
    printedIfSet(nullable(listenAddress)),
    null,
    'A second, plain port that redirects to HTTPS. ACME challenges pass through it.',
  ),
};

export type ServerTls = Resolved<typeof serverTls>;

/** The listener's certificates, however they were written. The first is the default. */
export function keyPairsOf(tls: ServerTls | null): readonly KeyPair[] {
  if (!tls) return [];
  return tls.cert && tls.key ? [{ cert: tls.cert, key: tls.key }] : tls.certificates;
}

/** Whether a client that was let in under `before` might not be under `after`. */
export function trustsFewer(before: ServerTls | null, after: ServerTls | null): boolean {
  const trusted = after?.clientCa?.fingerprints;
  return (
    trusted !== undefined && !before?.clientCa?.fingerprints.every((one) => trusted.includes(one))
  );
}

export function checkServerTls(tls: ServerTls, listen: HostPort, site: Site): void {
  const { cert, key, certificates, redirectFrom } = tls;
  if (certificates.length === 0) {
    const missing = (name: string, { allowed }: { allowed: string }): void =>
      site.report.add(at(site, name).path, `found nothing; allowed: ${allowed}`);
    if (cert === null && key === null)
      site.report.add(site.path, 'needs cert and key, or a list of certificates');
    else if (cert === null) missing('cert', certificate);
    else if (key === null) missing('key', privateKey);
    else checkKeyPair(tls, site);
  } else if (cert !== null || key !== null) {
    site.report.add(
      at(site, 'certificates').path,
      'cannot stand beside cert and key. Make those the first of the list',
    );
  }
  if (redirectFrom?.port && formatHostPort(redirectFrom) === formatHostPort(listen)) {
    site.report.add(
      at(site, 'redirectFrom').path,
      'is the same as listen, and needs a port of its own',
    );
  }
}

export const clientTls = {
  ca: setting(nullable(certificate), null, "The authorities to trust, in place of Node's own."),
  servername: setting(
    nullable(matching(/^(?![\d.]+$)[\w.-]+$/, 'a host name', (name) => name.toLowerCase())),
    null,
    "The name to ask for and to verify, if it is not the URL's host.",
  ),
  cert: setting(nullable(certificate), null, 'A client certificate to present.'),
  key: secret(setting(nullable(privateKey), null, "The client certificate's private key.")),
  verify: setting(boolean, true, 'False accepts any certificate, and so any impostor.'),
};

export type ClientTls = Resolved<typeof clientTls>;

export function checkKeyPair(
  { cert, key }: { cert?: PemFile | null; key?: PemFile | null },
  { report, path }: Site,
): void {
  if (cert && key === null) report.add(`${path}.key`, 'is needed beside cert');
  if (key && cert === null) report.add(`${path}.cert`, 'is needed beside key');
  if (!cert || !key) return;
  try {
    if (!new X509Certificate(cert.pem).checkPrivateKey(createPrivateKey(key.pem))) {
      return report.add(`${path}.key`, `${key.path} is not the key of ${cert.path}`);
    }
    createSecureContext({ cert: cert.pem, key: key.pem });
  } catch (error) {
    report.add(`${path}.cert`, `cannot be used: ${messageOf(error)}`);
  }
}
