import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { isIP } from 'node:net';
import { join } from 'node:path';
import forge from 'node-forge';
import { save, scratchFolder } from './files.js';

export const DAY = 86_400_000;

const { asn1, pki } = forge;
const keyPairs = new Map();

function keyPairFor(name, type) {
  if (type === 'ec') return generateKeyPairSync('ec', { namedCurve: 'P-256' });
  if (!keyPairs.has(name)) keyPairs.set(name, generateKeyPairSync('rsa', { modulusLength: 2048 }));
  return keyPairs.get(name);
}

function issue(name, extensions, issuer, options = {}) {
  const { type = 'rsa', starts = Date.now() - DAY, ends = Date.now() + DAY } = options;
  const { publicKey, privateKey } = keyPairFor(name, type);
  const key = privateKey.export({ type: type === 'ec' ? 'sec1' : 'pkcs1', format: 'pem' });
  const certificate = pki.createCertificate();
  certificate.serialNumber = `01${randomBytes(8).toString('hex')}`;
  certificate.validity.notBefore = new Date(starts);
  certificate.validity.notAfter = new Date(ends);
  certificate.setSubject([{ name: 'commonName', value: name }]);
  certificate.setIssuer([{ name: 'commonName', value: issuer?.name ?? name }]);
  certificate.setExtensions(extensions);
  certificate.signatureOid = certificate.siginfo.algorithmOid = pki.oids.sha256WithRSAEncryption;

  // Forge knows only RSA keys, so it lays out the issuer's, and the subject's then takes that place.
  const signer = issuer?.key ?? key;
  const { n, e } = pki.privateKeyFromPem(signer);
  certificate.publicKey = pki.setRsaPublicKey(n, e);
  const body = (certificate.tbsCertificate = pki.getTBSCertificate(certificate));
  const spki = publicKey.export({ type: 'spki', format: 'der' }).toString('latin1');
  body.value[6] = asn1.fromDer(spki, { decodeBitStrings: false });
  const bytes = Buffer.from(asn1.toDer(body).getBytes(), 'latin1');
  certificate.signature = sign('sha256', bytes, signer).toString('latin1');
  return { name, key, cert: pki.certificateToPem(certificate) };
}

/** A certificate authority. What it issues comes as text, and as `files` for a config. */
export function authority(t, name = 'Test CA') {
  const folder = scratchFolder(t);
  const root = issue(name, [{ name: 'basicConstraints', cA: true }]);
  /** `options` are the key's `type`, `starts`, `ends`, and the stem of the `file` names. */
  const issueWith = (options, ...names) => {
    const altNames = names.map((name) =>
      isIP(name) ? { type: 7, ip: name } : { type: 2, value: name },
    );
    const { cert, key } = issue(names[0], [{ name: 'subjectAltName', altNames }], root, options);
    const path = join(folder, options.file ?? names[0]);
    return { cert, key, files: { cert: save(`${path}.crt`, cert), key: save(`${path}.key`, key) } };
  };
  return {
    ca: root.cert,
    file: save(join(folder, 'ca.pem'), root.cert),
    issue: (...names) => issueWith({}, ...names),
    issueWith,
  };
}
