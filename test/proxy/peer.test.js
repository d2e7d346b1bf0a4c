import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:tls';
import test from 'ava';
import forge from 'node-forge';
import { Peer } from '../../dist/proxy/peer.js';
import { serve } from '../support/servers.js';

const { pki, md, asn1 } = forge;

function selfSigned(names) {
  const pair = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const key = pair.privateKey.export({ type: 'pkcs1', format: 'pem' });
  const subject = Object.entries(names).map(([shortName, value]) => ({
    shortName,
    value,
    valueTagClass: asn1.Type.UTF8,
  }));
  const certificate = pki.createCertificate();
  certificate.publicKey = pki.publicKeyFromPem(
    pair.publicKey.export({ type: 'spki', format: 'pem' }),
  );
  certificate.validity.notAfter = new Date(Date.now() + 86_400_000);
  certificate.setSubject(subject);
  certificate.setIssuer(subject);
  certificate.sign(pki.privateKeyFromPem(key), md.sha256.create());
  return { key, cert: pki.certificateToPem(certificate) };
}

test("a peer's subject is one line of ASCII, and only a verified one counts", async (t) => {
  const identity = selfSigned({ O: 'A, B + C', CN: 'zoë\r\nx' });
  const subjectWith = async (ca, shown) => {
    const server = createServer({ ...identity, ca, requestCert: true, rejectUnauthorized: false });
    const { port } = await serve(t, server);
    connect({ host: '127.0.0.1', port, rejectUnauthorized: false, ...shown }).on('error', () => {});
    return new Peer((await once(server, 'secureConnection'))[0]).subject;
  };
  t.is(await subjectWith(identity.cert, identity), String.raw`CN=zo\C3\AB\0D\0Ax,O=A\, B \+ C`);
  t.is(await subjectWith(undefined, identity), '');
  t.is(await subjectWith(identity.cert, {}), '');
});
