import { once } from 'node:events';
import { WebSocket, WebSocketServer } from 'ws';
import { apps } from './servers.js';

/** Makes a server echo WebSocket messages, and name itself in the handshake. */
export function echoSockets(server, name) {
  new WebSocketServer({ server })
    .on('headers', (headers) => headers.push(`x-app: ${name}`))
    .on('connection', (socket) =>
      socket.on('error', () => {}).on('message', (data) => socket.send(data)),
    );
  return server;
}

export async function socketApps(t, count, handler) {
  const upstreams = await apps(t, count, handler);
  for (const { server, name } of upstreams) echoSockets(server, name);
  return upstreams;
}

export async function openSocket(t, { url }, { path = '/', key, ...options } = {}) {
  const socket = new WebSocket(url + path, { headers: key ? { 'x-key': key } : {}, ...options });
  socket.on('upgrade', ({ headers }) => Object.assign(socket, { headers, app: headers['x-app'] }));
  socket.on('error', () => {});
  socket.echo = async (message) => {
    socket.send(message);
    return String((await once(socket, 'message'))[0]);
  };
  t.teardown(() => socket.terminate());
  await once(socket, 'open');
  return socket;
}
