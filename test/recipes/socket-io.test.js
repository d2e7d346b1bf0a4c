import { createServer } from 'node:http';
import test from 'ava';
import express from 'express';
import session from 'express-session';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { serve } from '../support/servers.js';
import { until } from '../support/wait.js';
import { ask, keepsSessions } from './driver.js';

function socketIoServer(t, name) {
  const server = createServer();
  const sockets = new Server(server, { serveClient: false });
  sockets.on('connection', (socket) => socket.on('where', (answer) => answer(name)));
  t.teardown(() => sockets.engine.close());
  return serve(t, server);
}

/** It never reconnects, so an answer shows that its first session is still there. */
async function connect({ url }, t, transports, extraHeaders) {
  const socket = io(url, { transports, extraHeaders, forceNew: true, reconnection: false });
  t.teardown(() => socket.close());
  await new Promise((resolve, reject) => socket.on('connect', resolve).on('connect_error', reject));
  await until(() => socket.io.engine.transport.name === transports.at(-1));
  return () => socket.timeout(30_000).emitWithAck('where');
}

const clientOver =
  (...transports) =>
  (site, id, t) =>
    connect(site, t, transports);

const recipe = { recipe: 'socket-io.yaml', serve: socketIoServer };

test('polling clients keep their sessions', keepsSessions, {
  ...recipe,
  open: clientOver('polling'),
  restart: 'upgrade',
});

test('clients change to WebSocket, and stay when an upstream is added', keepsSessions, {
  ...recipe,
  open: clientOver('polling', 'websocket'),
  restart: 'none',
});

test('a socket finds the Express login of its user', keepsSessions, {
  recipe: 'express-socket-io.yaml',
  restart: 'none',
  serve(t, name) {
    const sessions = session({ secret: 'shared by all', resave: false, saveUninitialized: false });
    const pages = express()
      .use(sessions)
      .get('/login', (request, response) => response.send((request.session.home = name)))
      .get('/', (request, response) => response.sendStatus(request.session.home ? 200 : 401));
    const server = createServer(pages);
    const sockets = new Server(server, { serveClient: false });
    sockets.engine.use(sessions);
    sockets.on('connection', (socket) =>
      socket.on('where', (answer) => answer(socket.request.session.home)),
    );
    t.teardown(() => sockets.engine.close());
    return serve(t, server);
  },
  async open(site, id, t) {
    const { headers, body } = await ask(site, { path: '/login' });
    const cookie = headers['set-cookie'][0].split(';')[0];
    const where = await connect(site, t, ['polling', 'websocket'], { cookie });
    return async () => {
      await ask(site, { headers: { cookie } });
      t.is(await where(), body);
      return body;
    };
  },
});
