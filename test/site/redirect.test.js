import { get } from 'node:https';
import test from 'ava';
import { authority } from '../support/certificates.js';
import { request } from '../support/client.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { app } from '../support/servers.js';
import { openSocket } from '../support/websocket.js';

const CHALLENGE = '/.well-known/acme-challenge';

for (const workers of [1, 2]) {
  test(`the plain port redirects all but an ACME challenge, with ${workers} workers`, async (t) => {
    const { ca, issue } = authority(t);
    const [web, certbot] = [await app(t, 'web'), await app(t, 'certbot')];
    const settings = {
      workers,
      log: { level: 'silent' },
      trustedProxies: ['127.0.0.1'],
      tls: { ...issue('127.0.0.1').files, redirectFrom: 0 },
      pools: { acme: { match: { path: CHALLENGE }, upstreams: [certbot.entry] } },
    };
    const proxy = await proxyFor(t, [web], settings);
    const plain = { url: proxy.redirectUrl };
    const { port } = new URL(proxy.url);
    const headers = { host: 'Example.com:80', 'x-forwarded-proto': 'https' };

    for (const [method, path, status] of [
      ['GET', '/a?b=%20', 301],
      ['GET', '//evil.test/', 301],
      ['POST', '/form', 308],
      ['GET', `${CHALLENGE}/../../admin`, 301],
      ['POST', `${CHALLENGE}/token`, 308],
    ]) {
      const location = `https://example.com:${port}${path}`;
      t.like(await request(plain, { method, path, headers }), { status, headers: { location } });
    }
    t.is((await request(plain, { path: `${CHALLENGE}/a-B_1`, headers })).app, 'certbot');
    await t.throwsAsync(openSocket(t, plain), { message: /301/ });

    const { location } = (await request(plain)).headers;
    const secure = await new Promise((resolve) => get(location, { ca, agent: false }, resolve));
    t.is(secure.resume().headers['x-app'], 'web');

    const without = { ...settings, tls: { ...settings.tls, redirectFrom: null } };
    const { restartNeeded } = await proxy.reload(settingsFor([web], without));
    t.deepEqual([restartNeeded, (await request(plain)).status], [['tls.redirectFrom'], 301]);
  });
}
