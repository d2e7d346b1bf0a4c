import { createServer } from 'node:http';
import test from 'ava';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { serve } from '../support/servers.js';
import { until } from '../support/wait.js';
import { keepsSessions } from './driver.js';

function socketIoServer(t, name) {
  const server = createServer();
  const sockets = new Server(server, { serveClient: false });
  sockets.on('connection', (socket) => socket.on('where', (answer) => answer(name)));
  t.teardown(() => sockets.engine.close());
  return serve(t, server);
}

/** It never reconnects, so an answer shows that its first session is still there. */
const clientOver =
  (...transports) =>
  async ({ url }, id, t) => {
    const socket = io(url, { transports, forceNew: true, reconnection: false });
    t.teardown(() => socket.close());
    await new Promise((resolve, reject) =>
      socket.on('connect', resolve).on('connect_error', reject),
    );
    await until(() => socket.io.engine.transport.name === transports.at(-1));
    return () => socket.timeout(30_000).emitWithAck('where');
  };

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
