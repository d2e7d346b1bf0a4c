import { type Fields, NO_FIELDS } from './fields.js';
import { Llhttp, ParseError, type Span, type SpanListener } from './llhttp.js';

/** The head of a request or of an answer. */
export interface Head {
  /** Empty in an answer. */
  readonly method: string;
  /** A request's target, or an answer's reason phrase. */
  readonly subject: string;
  /** 0 in a request. */
  readonly status: number;
  /** As in `1.1`, or `unknown` if the protocol is not HTTP. */
  readonly version: string;
  readonly fields: Fields;
  /** Its Content-Length, and its Transfer-Encoding in lower case. */
  readonly length: number | undefined;
  readonly coding: string | undefined;
  readonly keepAlive: boolean;
  /** It offers, or accepts, a switch of protocols. */
  readonly upgrade: boolean;
  /** In bytes. */
  readonly size: number;
}

/** How a body ends: after so many bytes, with its last chunk, or at Infinity with the connection. */
export type Framing = number | 'chunked';

const SPACE = 0x20;
const DEL = 0x7f;
const FRAMING = /^((proxy-)?connection|content-length|transfer-encoding|upgrade)$/i;

/**
 * Reads the HTTP/1 messages of one connection, as far as it is asked to. It calls nobody back, and
 * keeps no chunk: `data` is a view of the last one. Both methods return how far they got, and throw
 * a ParseError for what is malformed or over the limit.
 */
export class Parser implements SpanListener {
  /** What the last call found: a whole head, some of the body, or the end of the body. */
  head: Head | undefined;
  data: Buffer | null = null;
  trailers: Fields | undefined;

  readonly #llhttp: Llhttp;
  readonly #limit: number;
  #framing: Framing = 0;
  /** All that has come since the message began or its body last had data. llhttp has no bound. */
  #text = '';
  /** From an index in the chunk to one in `#text`. */
  #shift = 0;
  /** Where each name and value starts and ends in `#text`, and where the subject does. */
  readonly #marks: number[] = [];
  #subjectStart = 0;
  #subjectEnd = 0;
  #lastSpan: Span | undefined;
  /** Where each piece of a chunked body starts and ends in the chunk. */
  readonly #pieces: number[] = [];

  /** `limit` bounds a head, the trailers, and what stands between two chunks. */
  constructor(reads: 'requests' | 'answers', limit: number) {
    this.#llhttp = new Llhttp(reads, this);
    this.#limit = limit;
  }

  /** The part of a head that has come. */
  get partial(): string {
    return this.#text;
  }

  readHead(chunk: Buffer, from: number): number {
    this.head = undefined;
    this.#shift = this.#text.length - from;
    const to = this.#llhttp.run(chunk, from);
    this.#keep(chunk, from, to, 'HPE_HEADER_OVERFLOW');
    if (this.#llhttp.stopped) this.head = this.#takeHead();
    return to;
  }

  /** Follows each head. Only the caller knows, for instance, that a request was a HEAD. */
  expectBody(framing: Framing): void {
    this.head = undefined;
    this.#framing = framing;
    if (framing === 'chunked') this.#llhttp.resume();
    else this.#llhttp.reset();
  }

  readBody(chunk: Buffer, from: number): number {
    if (this.#framing === 'chunked') return this.#readChunks(chunk, from);
    const to = Math.min(chunk.length, from + this.#framing);
    this.#framing -= to - from;
    this.data = to > from ? chunk.subarray(from, to) : null;
    this.trailers = this.#framing === 0 ? NO_FIELDS : undefined;
    return to;
  }

  /** Hands `data` over, so that an idle connection keeps no buffer alive. */
  takeData(): Buffer | null {
    const { data } = this;
    this.data = null;
    return data;
  }

  free(): void {
    this.#llhttp.free();
  }

  onSpan(span: Span, start: number, end: number): void {
    if (span === 'body') return void this.#pieces.push(start, end);
    const continues = span === this.#lastSpan;
    this.#lastSpan = span;
    if (span === 'target' || span === 'reason') {
      if (!continues) this.#subjectStart = start + this.#shift;
      this.#subjectEnd = end + this.#shift;
    } else if (continues) this.#marks[this.#marks.length - 1] = end + this.#shift;
    else this.#marks.push(start + this.#shift, end + this.#shift);
  }

  #readChunks(chunk: Buffer, from: number): number {
    this.#shift = this.#text.length - from;
    const to = this.#llhttp.run(chunk, from);
    const pieces = this.#pieces.splice(0);
    let rest = from;
    for (let i = 0; i < pieces.length; i += 2) {
      this.#check(pieces[i]! - rest, 'HPE_CHUNK_EXTENSIONS_OVERFLOW');
      refuseDel(chunk, rest, pieces[i]!);
      this.#text = '';
      rest = pieces[i + 1]!;
    }
    if (pieces.length > 0)
      this.#marks.forEach((mark, i) => (this.#marks[i] = mark - this.#shift - rest));
    const inTrailers = this.#marks.length > 0;
    this.#keep(chunk, rest, to, `HPE_${inTrailers ? 'HEADER' : 'CHUNK_EXTENSIONS'}_OVERFLOW`);
    refuseDel(chunk, rest, to);
    this.data = join(chunk, pieces);
    this.trailers = this.#llhttp.stopped ? this.#takeFields() : undefined;
    if (this.trailers) this.#llhttp.reset();
    // Other parsers act on these even here, and would disagree with us on what follows.
    if (
      this.#llhttp.reads === 'requests' &&
      this.trailers?.some((name, i) => i % 2 === 0 && FRAMING.test(name))
    )
      throw new ParseError('HPE_INVALID_HEADER_TOKEN', 'a trailer speaks of the connection');
    return to;
  }

  #keep(chunk: Buffer, from: number, to: number, overflow: string): void {
    this.#check(to - from, overflow);
    this.#text += chunk.toString('latin1', from, to);
  }

  #check(more: number, overflow: string): void {
    if (this.#text.length + more <= this.#limit) return;
    throw new ParseError(overflow, `more than ${this.#limit} bytes of fields`);
  }

  #takeHead(): Head {
    const { status, upgrade, keepAlive } = this.#llhttp;
    const text = this.#text;
    const isRequest = this.#llhttp.reads === 'requests';
    const subject = text.slice(this.#subjectStart, this.#subjectEnd);
    const version = versionAt(text, isRequest ? this.#subjectEnd + 1 : 0);
    const fields = this.#takeFields();
    let length, coding;
    for (let i = 0; i < fields.length; i += 2) {
      const name = fields[i]!;
      if (name.length === 14 && name.toLowerCase() === 'content-length') {
        length = Number(fields[i + 1]);
      } else if (name.length === 17 && name.toLowerCase() === 'transfer-encoding') {
        coding = (coding === undefined ? '' : `${coding}, `) + fields[i + 1]!.toLowerCase();
      }
    }
    const method = isRequest ? this.#llhttp.method : '';
    const size = text.length;
    return { method, subject, status, version, fields, length, coding, keepAlive, upgrade, size };
  }

  /** Slices of one string, since each call to decode costs far more than its bytes do. */
  #takeFields(): Fields {
    const text = this.#text;
    const marks = this.#marks;
    const fields: Fields = [];
    for (let i = 0; i < marks.length; i += 2) {
      const start = marks[i]!;
      let end = marks[i + 1]!;
      // Space after a value is no part of it (RFC 9112 §5), and HTTP/2 clients refuse it.
      while (end > start && text.charCodeAt(end - 1) <= SPACE) end--;
      fields.push(text.slice(start, end));
    }
    this.#text = '';
    this.#lastSpan = undefined;
    this.#subjectStart = this.#subjectEnd = marks.length = 0;
    return fields;
  }
}

/** llhttp also takes RTSP, ICE, and a request line with no version at all. */
function versionAt(text: string, at: number): string {
  if (text.startsWith('HTTP/1.1', at)) return '1.1';
  return /^\s*HTTP\/(\d\.\d)[ \r]/.exec(text.slice(at))?.[1] ?? 'unknown';
}

/** This build of llhttp takes it in a quoted chunk extension, where RFC 9110 §5.6.4 does not. */
function refuseDel(chunk: Buffer, from: number, to: number): void {
  for (let at = from; at < to; at++)
    if (chunk[at] === DEL) throw new ParseError('HPE_STRICT', 'a chunk extension has a DEL in it');
}

/** Moves the pieces together where they are, so that many tiny chunks cost one write. */
function join(chunk: Buffer, pieces: readonly number[]): Buffer | null {
  if (pieces.length === 0) return null;
  let end = pieces[1]!;
  for (let i = 2; i < pieces.length; i += 2) {
    chunk.copyWithin(end, pieces[i]!, pieces[i + 1]);
    end += pieces[i + 1]! - pieces[i]!;
  }
  return end > pieces[0]! ? chunk.subarray(pieces[0], end) : null;
}
