import { Agent, createServer } from 'node:http';
import httpProxy from 'http-proxy';
import { port, upstreamFor } from './pool.js';

const agent = new Agent({ keepAlive: true, maxFreeSockets: 2048 });
const proxy = httpProxy.createProxyServer({ agent, xfwd: true });
proxy.on('error', (_, __, client) =>
  client.writeHead && !client.headersSent ? client.writeHead(502).end() : client.destroy(),
);

function optionsFor({ headers }) {
  const [host, port] = upstreamFor(headers).split(':');
  return { target: { host, port } };
}

createServer((request, response) => proxy.web(request, response, optionsFor(request)))
  .on('upgrade', (request, socket, head) =>
    proxy.ws(
      request,
      socket.on('error', () => {}),
      head,
      optionsFor(request),
    ),
  )
  .listen({ host: '127.0.0.1', port, backlog: 4096 });
