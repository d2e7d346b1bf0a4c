import { createCipheriv, hash } from 'node:crypto';
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { request as httpsRequest } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { authority } from '../support/certificates.js';
import { keys } from '../support/client.js';
import { proxyProcess } from '../support/processes.js';
import { app } from '../support/servers.js';

/** Bytes that no two users share. */
const bodyOf = (user, size) =>
  createCipheriv('aes-128-ctr', hash('md5', user, 'buffer'), Buffer.alloc(16)).update(
    Buffer.alloc(size),
  );
const SIZES = [100, 20_000, 300_000, 6_000_000];

for (const [way, settings] of [
  ['plain', { workers: 2, hold: {}, key: 'cookie:sid' }],
  ['TLS', {}],
  ['HTTP/2', {}],
]) {
  test.serial(`over ${way}, many slow readers each get their own bytes`, async (t) => {
    // The cookie makes each answer wait for its hold.
    const upstream = await app(t, 'a', ({ url }, response) => {
      const [, user, size, framing] = url.split('/');
      response.setHeader('set-cookie', `sid=${user}`);
      if (framing === 'chunks') response.flushHeaders();
      response.end(bodyOf(user, Number(size)));
    });
    const { ca, issue } = authority(t);
    const tls = way === 'plain' ? null : issue('127.0.0.1').files;
    const { url } = await proxyProcess(t, [upstream], { tls, ...settings });
    const session = way === 'HTTP/2' && connectHttp2(url, { ca }).on('error', () => {});
    t.teardown(() => session && session.destroy());
    const open = async (path) => {
      if (session) return session.request({ ':path': path });
      return (
        await once(
          (tls ? httpsRequest : httpRequest)(url + path, { ca, agent: false }).end(),
          'response',
        )
      )[0];
    };

    const wrong = await Promise.all(
      keys(48).map(async (user, index) => {
        const size = SIZES[index % 4];
        const stream = await open(`/${user}/${size}/${index % 3 ? 'length' : 'chunks'}`);
        await sleep(10 * index); // Its bytes wait in the proxy while others' pass through.
        return (await buffer(stream)).equals(bodyOf(user, size)) ? [] : user;
      }),
    );
    t.deepEqual(wrong.flat(), []);
  });
}
