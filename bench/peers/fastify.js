import httpProxy from '@fastify/http-proxy';
import fastify from 'fastify';
import { port, upstreamFor } from './pool.js';

await fastify()
  .register(httpProxy, {
    upstream: '',
    websocket: true,
    wsClientOptions: { perMessageDeflate: false },
    undici: { connections: 2048 },
    replyOptions: {
      getUpstream: ({ headers }) => `http://${upstreamFor(headers)}`,
      rewriteRequestHeaders: ({ ip }, headers) => Object.assign(headers, { 'x-forwarded-for': ip }),
    },
  })
  .listen({ host: '127.0.0.1', port, backlog: 4096 });
