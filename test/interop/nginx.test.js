import { createServer } from 'node:http';
import { join } from 'node:path';
import test from 'ava';
import { keys, request, servers } from '../support/client.js';
import { save, scratchFolder } from '../support/files.js';
import { launch } from '../support/processes.js';
import { accepts, program } from '../support/programs.js';
import { proxyFor } from '../support/proxy.js';
import { apps, reservePort, serve } from '../support/servers.js';

async function nginx(t, variable, upstreams) {
  const folder = scratchFolder(t);
  const port = await reservePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${kind};`,
  );
  const file = save(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log off; keepalive_requests 1000000; ${temporary.join(' ')}
      upstream pool {
        hash ${variable} consistent;
        ${upstreams.map(({ url, weight }) => `server ${url} weight=${weight};`).join('\n')}
        keepalive 32;
      }
      server {
        listen 127.0.0.1:${port};
        location / { proxy_pass http://pool; proxy_http_version 1.1; proxy_set_header Connection ""; }
      }
    }`,
  );
  launch(t, program('nginx'), ['-p', folder, '-e', 'stderr', '-c', file]);
  await accepts(port);
  return { url: `http://127.0.0.1:${port}` };
}

const named = (name) => createServer((_, response) => response.setHeader('x-app', name).end());

test('nginx and Ringway agree on 10,000 keys, with unequal weights and with one upstream dead', async (t) => {
  const tcp = await apps(t, 4);
  const path = join(scratchFolder(t), 'app.sock');
  await serve(t, named('unix'), { path });
  const v6 = await serve(t, named('v6'), { host: '::1', port: 0 });
  const upstreams = [
    ...tcp.map(({ port }) => `127.0.0.1:${port}`),
    `unix:${path}`,
    `[::1]:${v6.port}`,
  ].map((url, index) => ({ url, weight: 1 + (index % 3) }));
  const theirs = await nginx(t, '$http_x_key', upstreams);
  const ours = await proxyFor(t, upstreams.toReversed(), { hash: { algorithm: 'nginx' } });
  const users = [...keys(9000), ...keys(1000, 'zoë')];

  const owners = await servers(theirs, users);
  t.is(new Set(owners).size, 6);
  t.deepEqual(await servers(ours, users), owners);

  tcp[1].stop();
  const standIns = await servers(theirs, users);
  t.is(new Set(standIns).size, 5);
  t.deepEqual(await servers(ours, users), standIns);
});

for (const [variable, key, sent] of [
  ['$arg_user', 'query:user', (user) => ({ path: `/?user=${user}%40x` })],
  ['$cookie_sid', 'cookie:sid', (user) => ({ headers: { cookie: `a=1; sid="${user}"` } })],
  ['$request_uri', 'uri', (user) => ({ path: `/a%20b/${user}?x` })],
]) {
  test(`${key} is hashed as nginx hashes ${variable}`, async (t) => {
    const upstreams = (await apps(t, 4)).map(({ port }) => ({
      url: `127.0.0.1:${port}`,
      weight: 1,
    }));
    const theirs = await nginx(t, variable, upstreams);
    const ours = await proxyFor(t, upstreams, { key, hash: { algorithm: 'nginx' } });
    for (const user of keys(50))
      t.is((await request(ours, sent(user))).app, (await request(theirs, sent(user))).app);
  });
}
