import type { IncomingMessage, ServerResponse } from 'node:http';
import type { PoolEvent } from '../api.js';
import type { Journal } from '../telemetry/journal.js';
import { Denial } from './http.js';

const MAX_LISTENERS = 100;
const MAX_BACKLOG = 2 ** 20;
const HEARTBEAT_MS = 15_000;

/** Server-sent events. A client that comes back with Last-Event-ID gets what it missed. */
export function streamEvents(
  request: IncomingMessage,
  response: ServerResponse,
  journal: Journal,
): void {
  if (journal.listeners.size >= MAX_LISTENERS)
    throw new Denial(503, 'too many event streams are open');
  const write = (text: string): void => {
    if (response.writableLength > MAX_BACKLOG) response.destroy();
    else response.write(text);
  };
  const listener = (event: PoolEvent): void =>
    write(`id: ${event.id}\ndata: ${JSON.stringify(event)}\n\n`);

  response.writeHead(200, { 'Content-Type': 'text/event-stream' });
  write(': open\n\n');
  const last = Number(request.headers['last-event-id']);
  journal.recent.filter(({ id }) => id > last).forEach(listener);
  journal.listeners.add(listener);
  const heartbeat = setInterval(write, HEARTBEAT_MS, ':\n\n');
  request.socket.once('close', () => {
    journal.listeners.delete(listener);
    clearInterval(heartbeat);
  });
}
