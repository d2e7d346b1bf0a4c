import { Agent, type ClientRequest, IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import util from 'node:util';
import type HttpProxy from 'http-proxy';

/** http-proxy takes `util._extend` as it loads, and Node 22 warns (DEP0060) when that is called. */
function load(): typeof HttpProxy {
  const original: unknown = Reflect.get(util, '_extend');
  Reflect.set(util, '_extend', Object.assign);
  try {
    return createRequire(import.meta.url)('http-proxy') as typeof HttpProxy;
  } finally {
    Reflect.set(util, '_extend', original);
  }
}

// Now, since the first WebSocket may come when there is no file descriptor to read it with.
const httpProxy = load();

/**
 * Has http-proxy make a WebSocket handshake on a socket that is already connected, relay the answer
 * and join the two sockets. `shape` gets the request before it is sent. Listeners that it adds run
 * before http-proxy's own, and errors are left to it alone.
 */
export function relayWebSocket(
  client: Socket,
  upstream: Socket,
  shape: (handshake: ClientRequest) => void,
): void {
  const agent = Object.assign(new Agent(), { createConnection: () => upstream });
  const proxy = httpProxy.createProxyServer({ target: { host: 'upstream', port: 80 }, agent });
  // A blank, since it would rewrite the real path and merge repeated fields.
  const blank = Object.assign(new IncomingMessage(client), {
    method: 'GET',
    url: '/',
    headers: { upgrade: 'websocket' },
  });
  let handshake!: ClientRequest;
  proxy.on('proxyReqWs', (request) => shape((handshake = request)));
  // It writes the answer's head as a string, in the socket's default encoding.
  client.setDefaultEncoding('latin1');
  proxy.ws(blank, client, Buffer.alloc(0), {}, () => client.destroy());
  // Its own listener would end the client's socket, leaving nothing to retry or to answer on.
  handshake.off('error', handshake.listeners('error').at(-1) as () => void);
}
