import { randomUUID } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { HttpTransportType, HubConnectionBuilder, LogLevel } from '@microsoft/signalr';
import test from 'ava';
import { WebSocketServer } from 'ws';
import { app } from '../support/servers.js';
import { keepsSessions } from './driver.js';

const END = '\x1e';
const [INVOCATION, COMPLETION] = [1, 3];
const TRANSPORTS = ['WebSockets', 'LongPolling'];

/** In place of ASP.NET Core: a hub whose every method gives the server's name. */
async function hub(t, name) {
  const connections = new Map();
  const connectionOf = ({ url }) =>
    connections.get(new URL(url, 'http://hub').searchParams.get('id'));
  const answersTo = (messages) =>
    messages
      .split(END)
      .slice(0, -1)
      .map((message) => JSON.parse(message))
      .filter(({ protocol, type }) => protocol || type === INVOCATION)
      .map(({ protocol, invocationId }) =>
        protocol ? {} : { type: COMPLETION, invocationId, result: name },
      )
      .map((answer) => JSON.stringify(answer) + END)
      .join('');

  function negotiate() {
    const connectionToken = randomUUID();
    connections.set(connectionToken, { unsent: '' });
    return JSON.stringify({
      negotiateVersion: 1,
      connectionId: randomUUID(),
      connectionToken,
      availableTransports: TRANSPORTS.map((transport) => ({
        transport,
        transferFormats: ['Text'],
      })),
    });
  }

  const running = await app(t, name, async (request, response) => {
    if (request.url.startsWith('/hubs/chat/negotiate'))
      return response.setHeader('content-type', 'application/json').end(negotiate());
    const connection = connectionOf(request);
    if (!connection) return response.writeHead(404).end('No Connection with that ID');
    if (request.method === 'POST') {
      const answers = answersTo(await text(request));
      connection.unsent += answers;
    }
    // The first poll is answered at once, and the others when there is something to send.
    if (request.method === 'GET' && connection.started) connection.poll = response;
    else response.end();
    connection.started = true;
    if (!connection.poll || !connection.unsent) return;
    connection.poll.end(connection.unsent);
    Object.assign(connection, { poll: undefined, unsent: '' });
  });
  new WebSocketServer({ server: running.server, verifyClient: ({ req }) => connectionOf(req) }).on(
    'connection',
    (socket) =>
      socket.on('message', (messages) => {
        const answers = answersTo(String(messages));
        if (answers) socket.send(answers);
      }),
  );
  return running;
}

/** It never reconnects, so an answer shows that its first connection is still there. */
const clientOver =
  (transport) =>
  async ({ url }, id, t) => {
    // No idle connections, so that none is reused just as the old process closes it.
    const headers = transport === 'LongPolling' ? { connection: 'close' } : {};
    const connection = new HubConnectionBuilder()
      .withUrl(`${url}/hubs/chat`, { transport: HttpTransportType[transport], headers })
      .configureLogging(LogLevel.None)
      .build();
    // The client waits for ever if its first poll gets 404.
    const gaveUp = sleep(30_000, undefined, { ref: false }).then(() => {
      throw new Error('the client did not connect');
    });
    await Promise.race([connection.start(), gaveUp]);
    t.teardown(() => connection.stop());
    return () => connection.invoke('where');
  };

const recipe = { recipe: 'signalr.yaml', serve: hub };

test('long-polling clients keep their connections', keepsSessions, {
  ...recipe,
  open: clientOver('LongPolling'),
  restart: 'upgrade',
});

test('WebSocket clients connect, and stay when an upstream is added', keepsSessions, {
  ...recipe,
  open: clientOver('WebSockets'),
  restart: 'none',
});
