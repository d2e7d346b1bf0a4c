import { type IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { findField } from '../http/fields.js';

const NO_HEADERS: IncomingHttpHeaders = Object.freeze({});

/** The class that Node's server makes its requests from. */
export class Http1Request extends IncomingMessage {
  /** Not a #field: Node's constructor sets `upgrade` before those exist. */
  declare offersUpgrade: boolean;

  /**
   * Node gives up a connection to any offer of an upgrade, with the body unread. Only WebSocket is
   * taken up here. Any other, such as h2c, is to be served as a plain request (RFC 9110 §7.8).
   */
  get upgrade(): boolean {
    return this.offersUpgrade && (this.method === 'CONNECT' || isWebSocketHandshake(this));
  }

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered;
  }
}

// For speed alone: most versions of Node build this object for every request, only to look at Host
// and Expect. The proxy reads the raw list and judges those two itself.
Object.defineProperty(Http1Request.prototype, 'headers', { get: () => NO_HEADERS });

function isWebSocketHandshake({ method, httpVersion, rawHeaders }: IncomingMessage): boolean {
  const value = (name: string): string | undefined => rawHeaders[findField(rawHeaders, name) + 1];
  return (
    method === 'GET' &&
    httpVersion === '1.1' &&
    /(^|,)\s*websocket\s*(,|$)/i.test(value('upgrade') ?? '') &&
    value('transfer-encoding') === undefined &&
    Number(value('content-length') ?? 0) === 0
  );
}
