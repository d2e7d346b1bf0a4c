import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { parseMessage } from './wire.js';

/** Starts any kind of server, and ends it and its sockets with the test. */
export async function serve(t, server, where = { host: '127.0.0.1', port: 0 }) {
  const sockets = new Set();
  server.on('connection', (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
  });
  await once(server.listen(where), 'listening');
  const { port } = server.address();
  const stop = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  t.teardown(stop);
  const restart = () => once(server.listen({ ...where, port }), 'listening');
  return { server, port, url: `http://127.0.0.1:${port}`, sockets, stop, restart };
}

/**
 * A port below the range that the system hands out, so that nothing else is given it while its
 * server is stopped. Test processes that run together draw from different blocks.
 */
let drawn = 0;
let block;

/** A hundred ports are this process's for as long as it listens on the first. */
async function claimBlock() {
  for (let index = process.pid; ; index++) {
    const first = 10_000 + (index % 200) * 100;
    const claim = createTcpServer((socket) => socket.destroy()).listen(first, '127.0.0.1');
    if (await once(claim.unref(), 'listening').catch(() => false)) return first;
  }
}
export async function reservePort() {
  for (;;) {
    const port = (await (block ??= claimBlock())) + 1 + (drawn++ % 99);
    const server = createTcpServer().listen(port, '127.0.0.1');
    if (await once(server, 'listening').catch(() => false)) {
      await new Promise((resolve) => server.close(resolve));
      return port;
    }
  }
}

/** An upstream that can be stopped and restarted. By default it says what it got, as JSON. */
export async function app(t, name, handler = echo) {
  const server = createServer(
    { maxHeaderSize: 2 ** 20, requestTimeout: 0 },
    (request, response) => {
      response.setHeader('x-app', name);
      handler(request, response);
    },
  );
  const running = await serve(t, server, { host: '127.0.0.1', port: await reservePort() });
  return { ...running, name, entry: { name, url: running.url } };
}

export async function apps(t, count, handler) {
  const all = [];
  for (let i = 1; i <= count; i++) all.push(await app(t, `app-${i}`, handler));
  return all;
}

export function echo(request, response) {
  const { method, url, headers } = request;
  buffer(request).then(
    (body) => response.end(JSON.stringify({ method, url, headers, body: body.toString() })),
    () => {},
  );
}

export const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';

/** An upstream that records each whole request, and answers with exact bytes or by a function. */
export async function rawApp(t, answer = OK) {
  const requests = [];
  const seen = { bytes: 0 };
  const server = createTcpServer({ noDelay: true }, (socket) => {
    let text = '';
    socket.setEncoding('latin1').setDefaultEncoding('latin1');
    socket.on('data', (chunk) => {
      seen.bytes += chunk.length;
      text += chunk;
      for (let request; (request = parseMessage(text)); text = request.rest) {
        requests.push(request);
        if (typeof answer === 'string') socket.write(answer);
        else answer(socket, request);
      }
    });
  });
  return { ...(await serve(t, server)), requests, seen };
}
