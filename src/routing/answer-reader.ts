import type { Transform } from 'node:stream';
import { createBrotliDecompress, createInflateRaw, createUnzip } from 'node:zlib';
import { ignore } from '../errors.js';
import { owned } from '../http/buffers.js';
import { findField } from '../http/fields.js';
import type { Key } from '../placement/key.js';
import { JsonFields, JsonScanner } from './json-scanner.js';
import type { Lesson, Sources } from './sources.js';

/** How much of a body is looked at, before decoding and after. */
const MAX_READ = 16 * 1024;
const MAY_BE_JSON = /^$|json|text\/plain/i;
const CODINGS = /^(identity|(x-)?gzip|deflate|br)$/;

/** Holds a key. A promise means that the client must not see the key until it settles. */
type Learn = (key: Key) => unknown;

/** Looks for new keys at the start of an answer's body, which it leaves as it is. */
export class AnswerReader {
  readonly #scanner: JsonScanner;
  readonly #coding: string;
  readonly #learn: Learn;
  #lessons: readonly Lesson[];
  #decoder: Transform | undefined;
  #taken = 0;
  #decoded = 0;
  /** Pieces that the decoder has yet to finish with. */
  #decoding = 0;
  #holds: unknown[] = [];
  /** Lets go of the pieces that have been kept back. */
  #release: ((after: Promise<unknown>) => void) | undefined;
  #wait: Promise<unknown> | undefined;

  /** Undefined if no rule applies to this answer. */
  static for(
    sources: Sources,
    target: string,
    fields: readonly string[],
    learn: Learn,
  ): AnswerReader | undefined {
    const valueOf = (name: string): string => fields[findField(fields, name) + 1] ?? '';
    const lessons = sources.jsonLessons.filter(({ path }) =>
      path === null ? MAY_BE_JSON.test(valueOf('content-type')) : target.startsWith(path),
    );
    const coding = valueOf('content-encoding').toLowerCase() || 'identity';
    if (lessons.length === 0 || !CODINGS.test(coding)) return undefined;
    // The field of a rule for another path must not keep this answer back.
    const wanted =
      lessons.length === sources.jsonLessons.length
        ? sources.answerFields!
        : new JsonFields(lessons.map(({ name }) => name));
    return new AnswerReader(wanted, lessons, coding, learn);
  }

  constructor(fields: JsonFields, lessons: readonly Lesson[], coding: string, learn: Learn) {
    this.#scanner = new JsonScanner(fields, true);
    this.#lessons = lessons;
    this.#coding = coding;
    this.#learn = learn;
  }

  /** If this returns a promise, the client must not see the piece until it settles. */
  read(piece: Buffer | null, last: boolean): Promise<unknown> | undefined {
    if (piece && this.#isLooking && this.#taken < MAX_READ) {
      const part = piece.subarray(0, MAX_READ - this.#taken);
      this.#taken += part.length;
      if (this.#coding === 'identity') this.#scan(part);
      else this.#decode(owned(part));
    }
    if (last) this.#taken = MAX_READ;
    return this.#settle();
  }

  close(): void {
    this.#lessons = [];
    void this.#settle();
  }

  get #isLooking(): boolean {
    return this.#lessons.length > 0 && !this.#scanner.outcome && this.#decoded < MAX_READ;
  }

  #scan(bytes: Buffer): void {
    const { found } = this.#scanner;
    const part = bytes.subarray(0, MAX_READ - this.#decoded);
    this.#decoded += part.length;
    this.#scanner.read(part, () => this.#lessons.every(({ name }) => found.has(name)));
    for (const { name, modify } of this.#lessons) {
      const hold = found.has(name) && this.#learn(modify(found.get(name)!));
      if (hold instanceof Promise) this.#holds.push(hold);
    }
    this.#lessons = this.#lessons.filter(({ name }) => !found.has(name));
  }

  #decode(bytes: Buffer): void {
    this.#decoder ??= decoderFor(this.#coding, bytes[0]!)
      .on('data', (decoded: Buffer) => {
        if (this.#isLooking) this.#scan(decoded);
        if (!this.#isLooking) this.close();
      })
      .on('error', () => this.close());
    this.#decoding++;
    this.#decoder.write(bytes, () => {
      // By the next turn, what it has decoded has been emitted too.
      setImmediate(() => {
        this.#decoding--;
        this.#settle()?.catch(ignore);
      });
    });
  }

  /** Pieces are kept back while they are being decoded, may hold part of a key, or wait for its hold. */
  #settle(): Promise<unknown> | undefined {
    const mayComeToMore = this.#decoding > 0 || this.#taken < MAX_READ;
    if (this.#isLooking && mayComeToMore) {
      if (this.#decoding > 0 || this.#scanner.isInValue)
        return (this.#wait ??= new Promise((resolve) => (this.#release = resolve)));
    } else this.#decoder?.destroy();
    const held = this.#holds.length > 0 ? Promise.all(this.#holds.splice(0)) : undefined;
    this.#release?.(held ?? Promise.resolve());
    this.#release = this.#wait = undefined;
    return held;
  }
}

/** Some servers send `deflate` without the zlib header, whose first byte ends in 8. */
function decoderFor(coding: string, first: number): Transform {
  if (coding === 'br') return createBrotliDecompress();
  return coding === 'deflate' && (first & 0x0f) !== 8 ? createInflateRaw() : createUnzip();
}
