import { createPrivateKey, X509Certificate } from 'node:crypto';
import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../errors.js';
import { listenAddress } from './addresses.js';
import { type Format, nullable, refuse, scalar, type Site } from './format.js';
import { boolean, matching } from './scalars.js';
import { type Resolved, secret, setting } from './section.js';
import { readText, whyUnreadable } from './text.js';

/** Read along with the config, so that a reload is all or nothing and workers open no file. */
export interface PemFile {
  readonly path: string;
  readonly pem: string;
}

function pemFile(holds: string, verify: (pem: string) => unknown): Format<PemFile, string> {
  return scalar<PemFile, string>(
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
        refuse(`Cannot read ${path}: ${whyUnreadable(error)}`);
      }
      try {
        verify(pem);
      } catch {
        refuse(`${path} does not hold ${holds}`);
      }
      return { path, pem };
    },
  );
}

const certificate = pemFile('a certificate', (pem) => new X509Certificate(pem));
const privateKey = pemFile('a private key without a passphrase', (pem) => createPrivateKey(pem));

export const serverTls = {
  cert: setting(certificate, null, 'The certificate, followed by its chain.'),
  key: secret(setting(privateKey, null, 'Its private key.')),
  redirectFrom: setting(nullable(listenAddress), null, 'A plain port that redirects to this one.'),
};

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
      report.add(`${path}.key`, `${key.path} is not the key of ${cert.path}`);
    }
    createSecureContext({ cert: cert.pem, key: key.pem });
  } catch (error) {
    report.add(`${path}.cert`, `cannot be used: ${messageOf(error)}`);
  }
}
