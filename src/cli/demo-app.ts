import type { Server } from 'node:http';
import { listen } from '../system/listen.js';
import { createServer } from '../system/node-http.js';

const MAX_SESSIONS = 10_000;

/** A sample upstream. It counts each session's visits in memory, as an app that needs Ringway does. */
export class DemoApp {
  readonly name: string;
  port = 0;
  #server: Server | undefined;

  constructor(name: string) {
    this.name = name;
  }

  /** A restart keeps the port, and forgets the sessions. */
  async start(): Promise<void> {
    if (this.#server) return;
    const visits = new Map<string, number>();
    this.#server = createServer(({ headers }, response) => {
      const session = headers['x-session-id']?.toString().slice(0, 100);
      const home = headers['ringway-home']?.toString();
      let text = `${this.name}: no session`;
      if (session !== undefined) {
        if (visits.size >= MAX_SESSIONS) visits.clear();
        visits.set(session, (visits.get(session) ?? 0) + 1);
        text = `${this.name}: ${session}, visit ${visits.get(session)!}`;
      }
      response.setHeader('Content-Type', 'text/plain');
      response.end(Buffer.from(`${text}${home ? ` (standing in for ${home})` : ''}\n`, 'latin1'));
    });
    ({ port: this.port } = await listen(this.#server, { host: '127.0.0.1', port: this.port }));
  }

  stop(): void {
    this.#server?.close();
    this.#server?.closeAllConnections();
    this.#server = undefined;
  }
}
