// HTTP/1 pairs answers with requests by their order alone. Whatever an upstream sends beyond one
// answer is therefore taken for the next, and on a shared connection that is another client's.
import type { Head } from '../http/parser.js';
import type { Outgoing } from './connection.js';

/** A body means nothing with these (RFC 9110 §9.3), so many servers do not look for one. */
const BODY_UNEXPECTED = new Set(['GET', 'HEAD', 'DELETE', 'OPTIONS', 'TRACE']);

/**
 * Many servers answer HEAD as they do GET, body included. And a body that a server does not read
 * is parsed as a second request, which gets a second answer.
 */
export function invitesSurplus({ method, length }: Outgoing): boolean {
  return method === 'HEAD' || (Boolean(length) && BODY_UNEXPECTED.has(method));
}

/** For an interim or final head. `early` means that it came before the whole request had gone. */
export function hintsAtSurplus(request: Outgoing, head: Head, early: boolean): boolean {
  const { status, length, coding } = head;
  // It can have no body, and yet describes one.
  if (isBodiless(status) && (Boolean(length) || coding !== undefined)) return true;
  // A redirect or a refusal is often given with the body unread.
  return Boolean(request.length) && status >= 200 && (early || status >= 300);
}

/** RFC 9112 §6.3. */
export function isBodiless(status: number): boolean {
  return status < 200 || status === 204 || status === 304;
}

const REQUEST_LINE = ' HTTP/1.';

/** A body that reads as a request is a client's way to choose what a second answer says. */
export class RequestSpotter {
  found = false;
  /** The end of what came before, since the client also chooses where the pieces break. */
  #tail = '';

  read(piece: Buffer): void {
    const { length } = REQUEST_LINE;
    const seam = this.#tail + piece.toString('latin1', 0, length);
    this.found ||= seam.includes(REQUEST_LINE) || piece.includes(REQUEST_LINE, 0, 'latin1');
    const end = piece.length > length ? piece.toString('latin1', piece.length - length) : seam;
    this.#tail = end.slice(-length);
  }
}
