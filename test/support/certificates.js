import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import { join } from 'node:path';
import forge from 'node-forge';
import { save, scratchFolder } from './files.js';

const { pki, md } = forge;
const keyPairs = new Map();

function issue(name, extensions, issuer) {
  if (!keyPairs.has(name)) keyPairs.set(name, generateKeyPairSync('rsa', { modulusLength: 2048 }));
  const { publicKey, privateKey } = keyPairs.get(name);
  const key = privateKey.export({ type: 'pkcs1', format: 'pem' });
  const certificate = pki.createCertificate();
  certificate.publicKey = pki.publicKeyFromPem(publicKey.export({ type: 'spki', format: 'pem' }));
  certificate.serialNumber = `01${randomBytes(8).toString('hex')}`;
  certificate.validity.notBefore = new Date(Date.now() - 86_400_000);
  certificate.validity.notAfter = new Date(Date.now() + 86_400_000);
  certificate.setSubject([{ name: 'commonName', value: name }]);
  certificate.setIssuer([{ name: 'commonName', value: issuer?.name ?? name }]);
  certificate.setExtensions(extensions);
  certificate.sign(pki.privateKeyFromPem(issuer?.key ?? key), md.sha256.create());
  return { name, key, cert: pki.certificateToPem(certificate) };
}

/** A certificate authority. What it issues comes as text, and as `files` for a config. */
export function authority(t) {
  const folder = scratchFolder(t);
  const root = issue('Test CA', [{ name: 'basicConstraints', cA: true }]);
  return {
    ca: root.cert,
    file: save(join(folder, 'ca.pem'), root.cert),
    issue(...names) {
      const altNames = names.map((name) =>
        isIP(name) ? { type: 7, ip: name } : { type: 2, value: name },
      );
      const { cert, key } = issue(names[0], [{ name: 'subjectAltName', altNames }], root);
      const path = join(folder, names[0]);
      return {
        cert,
        key,
        files: { cert: save(`${path}.crt`, cert), key: save(`${path}.key`, key) },
      };
    },
  };
}
