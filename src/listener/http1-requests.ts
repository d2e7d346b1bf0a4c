import type { Socket } from 'node:net';
import { type Fields, NO_FIELDS } from '../http/fields.js';
import { Inbox } from '../http/inbox.js';
import { ParseError } from '../http/llhttp.js';
import { type Framing, type Head, Parser } from '../http/parser.js';
import { mayBeTunnelled, protocolsIn } from '../http/upgrades.js';
import { type Answer, ANSWERS } from '../proxy/answers.js';
import type { Body, BodyListener } from '../proxy/reply.js';

/** Heads are parsed ahead of their turn until they come to this many bytes. */
const MAX_AHEAD = 128 * 1024;

/** RFC 9113 §3.4. */
const HTTP2_PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';

const PARSER_ANSWERS: Readonly<Record<string, Answer>> = {
  HPE_HEADER_OVERFLOW: ANSWERS.headTooLarge,
  HPE_CHUNK_EXTENSIONS_OVERFLOW: ANSWERS.bodyTooLarge,
  HPE_INVALID_CONTENT_LENGTH: ANSWERS.badFraming,
  HPE_UNEXPECTED_CONTENT_LENGTH: ANSWERS.badFraming,
  HPE_INVALID_TRANSFER_ENCODING: ANSWERS.badFraming,
};

/** Stands for bytes that were refused. Nothing of them is shown, since no key in them could be masked. */
const UNREAD: Head = {
  method: '-',
  subject: '',
  status: 0,
  version: 'unknown',
  fields: NO_FIELDS,
  length: undefined,
  coding: undefined,
  keepAlive: false,
  upgrade: false,
  size: 0,
};

const DISCARD: BodyListener = { onBody() {}, onBodyEnd() {} };

export interface Arrival {
  readonly head: Head;
  readonly refusal?: Answer;
  /** The protocols that it offers, if it has any to make a tunnel for. */
  readonly upgrade?: readonly string[];
  /** If what was refused is the preface of HTTP/2: that, and all that has come since. */
  readonly http2?: Buffer;
}

/** The requests in one connection's bytes. It is also the body of the one that is being read. */
export class Http1Requests implements Body {
  /** Those that have come, and wait for their turn. */
  readonly waiting: Arrival[] = [];
  /** The request whose body comes next. */
  bodyOf: Head | undefined;
  /** Nothing that follows can be a request. */
  #over = false;
  /** The client has said that its last request was the last, and all of it has come. */
  endedCleanly = false;
  readonly #inbox: Inbox;
  readonly #parser: Parser;
  readonly #onBadBody: (refusal: Answer) => void;
  readonly #onBodyEnd: () => void;
  #waitingBytes = 0;
  /** What follows an offer of an upgrade may be in another protocol. */
  #offered = false;
  #listener: BodyListener | undefined;
  #paused = false;
  #reading = false;

  constructor(
    socket: Socket,
    maxHead: number,
    onBodyEnd: () => void,
    onBadBody: (refusal: Answer) => void,
  ) {
    this.#inbox = new Inbox(socket);
    this.#parser = new Parser('requests', maxHead);
    this.#onBodyEnd = onBodyEnd;
    this.#onBadBody = onBadBody;
  }

  /** Whether a head is on its way. Blank lines before one are not yet that (RFC 9112 §2.2). */
  get hasBegun(): boolean {
    return /\S/.test(this.#parser.partial);
  }

  add(chunk: Buffer): void {
    if (!this.#over) this.#inbox.add(chunk);
    this.#readBody();
  }

  /** Parses the heads that have come, and gives the first, if any. */
  next(): Arrival | undefined {
    this.#offered &&= this.waiting.length > 0;
    this.readHeads();
    const arrival = this.waiting.shift();
    this.#waitingBytes -= arrival?.head.size ?? 0;
    return arrival;
  }

  readHeads(): void {
    const inbox = this.#inbox;
    const parser = this.#parser;
    try {
      while (inbox.chunk && !this.bodyOf && !this.#offered && this.#waitingBytes < MAX_AHEAD) {
        inbox.useUpTo(parser.readHead(inbox.chunk, inbox.at));
        if (parser.head) this.#arrive(parser.head);
      }
    } catch (error) {
      // llhttp knows the preface in any number of pieces, so HTTP/1 pays nothing for the search.
      if (error instanceof ParseError && error.code === 'HPE_PAUSED_H2_UPGRADE')
        this.#endAtPreface();
      else this.refuse(answerTo(error));
    }
  }

  /** Puts this in place of the request that is on its way. */
  refuse(refusal: Answer): void {
    this.waiting.push({ head: UNREAD, refusal });
    this.stop();
  }

  read(listener: BodyListener): void {
    this.#listener = listener;
    this.resume();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#readBody();
  }

  discardBody(): void {
    if (this.#listener !== DISCARD) this.read(DISCARD);
  }

  /** Gives the bytes that have not been parsed. Any that come later are dropped. */
  stop(): Buffer {
    this.#over = true;
    this.#parser.free();
    return this.#inbox.takeAll();
  }

  #endAtPreface(): void {
    const bytes = Buffer.concat([Buffer.from(this.#parser.partial, 'latin1'), this.stop()]);
    const exact = bytes.toString('latin1', 0, HTTP2_PREFACE.length) === HTTP2_PREFACE;
    this.waiting.push({
      head: UNREAD,
      refusal: ANSWERS.malformed,
      http2: exact ? bytes : undefined,
    });
  }

  #arrive(head: Head): void {
    const framing = framingOf(head);
    const upgrade = head.upgrade ? offerIn(head) : undefined;
    this.#waitingBytes += head.size;
    this.#offered = upgrade !== undefined;
    if (framing === undefined) {
      // It will be refused, and where it ends is anyone's guess.
      this.waiting.push({ head: { ...head, keepAlive: false } });
      return void this.stop();
    }
    this.waiting.push({ head, upgrade });
    this.#parser.expectBody(framing);
    if (framing !== 0) this.bodyOf = head;
    else this.#endRequest(head);
  }

  #endRequest({ keepAlive }: Head): void {
    if (!keepAlive && !this.#offered) this.endedCleanly = this.stop().length === 0;
  }

  /** Its listener may pause, resume or end the request from inside a call. */
  #readBody(): void {
    if (this.#reading || !this.#listener) return;
    const inbox = this.#inbox;
    const parser = this.#parser;
    let trailers: Fields | undefined;
    this.#reading = true;
    try {
      while (inbox.chunk && !this.#paused && !trailers) {
        inbox.useUpTo(parser.readBody(inbox.chunk, inbox.at));
        ({ trailers } = parser);
        const data = parser.takeData();
        if (data) this.#listener.onBody(data);
      }
    } catch (error) {
      this.stop();
      return this.#onBadBody(answerTo(error));
    } finally {
      this.#reading = false;
    }
    if (!trailers) return;
    const listener = this.#listener;
    this.#endRequest(this.bodyOf!);
    this.bodyOf = this.#listener = undefined;
    listener.onBodyEnd(trailers);
    this.#onBodyEnd();
  }
}

/** RFC 9112 §6.3. Undefined wherever `readRequest` refuses the framing, the version or the method. */
function framingOf({ method, version, length = 0, coding }: Head): Framing | undefined {
  if (method === 'CONNECT' || (version !== '1.1' && version !== '1.0')) return undefined;
  if (coding === undefined) return Number.isSafeInteger(length) ? length : undefined;
  return coding === 'chunked' && version === '1.1' ? coding : undefined;
}

/** Any other offer, such as h2c, is served as a plain request (RFC 9110 §7.8). */
function offerIn({ version, fields }: Head): string[] | undefined {
  const offered = version === '1.1' ? protocolsIn(fields).filter(mayBeTunnelled) : [];
  return offered.length > 0 ? offered : undefined;
}

function answerTo(error: unknown): Answer {
  if (!(error instanceof ParseError)) throw error;
  if (error.message === 'Invalid HTTP version') return ANSWERS.badVersion;
  return PARSER_ANSWERS[error.code] ?? ANSWERS.malformed;
}
