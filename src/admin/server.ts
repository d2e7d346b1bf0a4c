import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { messageOf } from '../errors.js';
import { pathOf } from '../routing/keys.js';
import { createServer } from '../system/node-http.js';
import { checkOrigin, checkToken } from './guard.js';
import { Denial, sendJson } from './http.js';
import type { Operations } from './operations.js';
import { ROUTES } from './routes.js';

const MAX_CONNECTIONS = 512;

const HEADERS = new Map([
  ['Ringway-Admin', '1'], // So that the commands can tell when they have the wrong port.
  ['Cache-Control', 'no-store'],
  ['X-Content-Type-Options', 'nosniff'],
  ['Referrer-Policy', 'same-origin'],
  ['Cross-Origin-Resource-Policy', 'same-origin'],
  [
    'Content-Security-Policy',
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
      "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  ],
]);

export class AdminServer {
  readonly #proxy: Operations;
  readonly server: Server;

  constructor(proxy: Operations) {
    this.#proxy = proxy;
    this.server = createServer(
      { requestTimeout: 10_000, connectionsCheckingInterval: 2000 },
      (request, response) => {
        this.#answer(request, response.setHeaders(HEADERS)).catch((error: unknown) =>
          refuse(response, error),
        );
      },
    );
    this.server.maxConnections = MAX_CONNECTIONS;
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    // It is stopping, so the caller's next connection belongs to whoever has the port by then.
    if (!this.server.listening) response.setHeader('Connection', 'close');
    const path = pathOf(request.url ?? '');
    const method = request.method === 'HEAD' ? 'GET' : request.method;
    const route = ROUTES.find((candidate) => candidate.path.test(path));

    const token = this.#proxy.config.admin?.token ?? null;
    if (token === null) checkOrigin(request.headers, route?.open === true);
    else if (!route?.open) checkToken(request.headers, token);

    if (!route) throw new Denial(404, 'there is no such route');
    if (route.method !== method)
      throw new Denial(405, `this route takes ${route.method}`, { Allow: route.method });
    await route.answer({
      proxy: this.#proxy,
      request,
      response,
      captured: route.path.exec(path)![1] ?? '',
    });
  }
}

function refuse(response: ServerResponse, error: unknown): void {
  if (response.headersSent) return void response.destroy();
  const { status, headers } = error instanceof Denial ? error : { status: 500, headers: {} };
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, String(value));
  sendJson(response, { error: messageOf(error) }, status);
}
