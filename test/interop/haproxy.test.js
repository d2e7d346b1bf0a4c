import { connect } from 'node:net';
import { join } from 'node:path';
import test from 'ava';
import { authority } from '../support/certificates.js';
import { request } from '../support/client.js';
import { save, scratchFolder } from '../support/files.js';
import { http2Client } from '../support/http2-client.js';
import { launch } from '../support/processes.js';
import { accepts, program } from '../support/programs.js';
import { proxyFor, QUICK_PROBES, stateOf } from '../support/proxy.js';
import { echo, reservePort } from '../support/servers.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';

/** Clients come from other loopback addresses than the proxies do. */
const CLIENTS = ['127.0.0.7', '127.0.0.8'];

async function haproxy(t, port, lines) {
  const timeouts = ['connect', 'client', 'server'].map((name) => `timeout ${name} 20s`);
  const text = ['global', 'maxconn 100', 'defaults', ...timeouts, 'listen site', ...lines, ''];
  const file = save(join(scratchFolder(t), 'haproxy.cfg'), text.join('\n'));
  launch(t, program('haproxy'), ['-db', '-f', file]);
  await accepts(port);
}

for (const scheme of ['http', 'https']) {
  for (const send of ['send-proxy', 'send-proxy-v2 proxy-v2-options crc32c,unique-id']) {
    test(`HAProxy's ${send} names the client to an ${scheme} listener`, async (t) => {
      const { ca, issue } = authority(t);
      const proxy = await proxyFor(t, await socketApps(t, 1), {
        proxyProtocol: true,
        trustedProxies: ['127.0.0.1'],
        tls: scheme === 'https' ? issue('127.0.0.1').files : undefined,
      });
      const port = await reservePort();
      await haproxy(t, port, [
        `bind 127.0.0.1:${port}`,
        `bind [::1]:${port}`,
        'unique-id-format %ci:%cp',
        `server ringway ${new URL(proxy.url).host} ${send}`,
      ]);
      const front = { url: `${scheme}://127.0.0.1:${port}` };
      const headers = { 'x-forwarded-for': '203.0.113.9' };
      for (const [host, localAddress] of [
        ...CLIENTS.map((c) => ['127.0.0.1', c]),
        ['::1', '::1'],
      ]) {
        const socket = connect({ host, port, localAddress });
        const options = scheme === 'https' ? { ca, socket } : { createConnection: () => socket };
        const seen = JSON.parse(await http2Client(t, front, options).ask(headers));
        t.is(seen.headers['x-forwarded-for'], localAddress);
      }
      t.is(await (await openSocket(t, front, { ca })).echo('hi'), 'hi');
    });
  }

  for (const proxyProtocol of ['v1', 'v2']) {
    test(`HAProxy's accept-proxy reads ${proxyProtocol} over ${scheme}`, async (t) => {
      const probes = [];
      const [app] = await socketApps(t, 1, (request, response) => {
        if (request.url === '/up') probes.push(request.headers['x-source']);
        echo(request, response);
      });
      const { file, issue } = authority(t);
      const { cert, key } = issue('127.0.0.1');
      const pem = save(join(scratchFolder(t), 'site.pem'), cert + key);
      const port = await reservePort();
      await haproxy(t, port, [
        'mode http',
        `bind 127.0.0.1:${port} accept-proxy ${scheme === 'https' ? `ssl crt ${pem}` : ''}`,
        'http-request set-header x-source %[src]',
        `server app 127.0.0.1:${app.port}`,
      ]);
      const tls = scheme === 'https' ? { ca: file } : undefined;
      const upstream = { url: `${scheme}://127.0.0.1:${port}`, proxyProtocol, tls };
      const proxy = await proxyFor(t, [upstream], { health: { ...QUICK_PROBES, path: '/up' } });
      for (const localAddress of [...CLIENTS, ...CLIENTS])
        t.is((await request(proxy, { localAddress })).json().headers['x-source'], localAddress);

      let source;
      app.server.prependListener('upgrade', ({ headers }) => (source = headers['x-source']));
      t.is(await (await openSocket(t, proxy, { localAddress: CLIENTS[0] })).echo('hi'), 'hi');
      t.is(source, CLIENTS[0]);
      await until(() => probes.length >= 3);
      t.deepEqual([...new Set(probes), (await stateOf(proxy)).health], ['127.0.0.1', 'up']);
    });
  }
}
