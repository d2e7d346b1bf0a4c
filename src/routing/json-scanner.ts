import { createRequire } from 'node:module';
import type * as Library from '@streamparser/json';
import { type Key, keyFromText } from '../placement/key.js';

const MAX_DEPTH = 64;
/** It is fed this much at a time, so that it stops soon after what it looks for. */
const SLICE = 1024;
/** Only so much of a name or a value counts, which bounds what a key costs to hash and to match. */
const MAX_TOKEN = 16 * 1024;
const REPLACEMENT = Buffer.from('\ufffd');

/** A field's names from the top down. An array's items go by their numbers. */
type Path = readonly string[];

/** The fields to look for in JSON bodies. */
export class JsonFields {
  readonly paths: ReadonlyMap<string, Path>;
  /** Loaded only for a config that has such fields, and before any request needs it. */
  readonly library = createRequire(import.meta.url)('@streamparser/json') as typeof Library;

  constructor(names: readonly string[]) {
    this.paths = new Map(names.map((name) => [name, keyFromText(name).split('.')]));
  }
}

/**
 * Takes the place of the tokenizer's own accumulator, and gives a token as a key's bytes. That one
 * can take many times its input's size, and drops U+FEFF wherever a piece happens to start with it.
 */
class TokenBytes {
  byteLength = 0;
  #bytes = Buffer.alloc(64);

  appendChar(byte: number): void {
    if (this.byteLength === MAX_TOKEN) return;
    if (this.byteLength === this.#bytes.length)
      this.#bytes = Buffer.alloc(2 * this.byteLength, this.#bytes);
    this.#bytes[this.byteLength++] = byte;
  }

  appendBuf(bytes: Uint8Array, start = 0, end = bytes.length): void {
    for (let at = start; at < end && this.byteLength < MAX_TOKEN; at++) this.appendChar(bytes[at]!);
  }

  /** Half of a surrogate pair, which UTF-8 cannot express. */
  appendCharCode(): void {
    this.appendBuf(REPLACEMENT);
  }

  reset(): void {
    this.byteLength = 0;
  }

  toString(): Key {
    return this.#bytes.toString('latin1', 0, this.byteLength);
  }
}

/** Finds fields in the first JSON value of a body, as its pieces come. It builds no tree. */
export class JsonScanner {
  /** A text or a number, as it was written. Of a repeated field the first counts. */
  readonly found = new Map<string, Key>();
  /** Why it reads no further, if it does not. */
  outcome: 'ended' | 'malformed' | undefined;
  readonly #fields: JsonFields;
  readonly #tokenizer: Library.Tokenizer;
  readonly #skipsPrefix: boolean;
  /** For each open object its latest name, and for each open array its number of earlier items. */
  readonly #at: (string | number)[] = [];
  #begun = false;
  #expectsName = false;
  /** The field whose value comes next, if that is one to find. */
  #next: string | undefined;

  /** With `skipsPrefix` the value may follow other text, as Engine.IO's does. */
  constructor(fields: JsonFields, skipsPrefix: boolean) {
    this.#fields = fields;
    this.#skipsPrefix = skipsPrefix;
    this.#tokenizer = Object.assign(new fields.library.Tokenizer({ separator: '' }), {
      bufferedString: new TokenBytes(),
      bufferedNumber: new TokenBytes(),
      // An id can have more digits than a number keeps.
      parseNumber: (digits: string) => digits,
      onToken: ({ token, value }: { token: Library.TokenType; value: unknown }) =>
        this.outcome ?? this.#take(token, value),
      onError: () => (this.outcome ??= 'malformed'),
    });
  }

  /** Whether the last piece ended inside a value that is being looked for. */
  get isInValue(): boolean {
    return this.#next !== undefined && !this.outcome;
  }

  get hasFoundAll(): boolean {
    return this.found.size === this.#fields.paths.size;
  }

  /** Stops early once `isEnough` says so. */
  read(piece: Buffer, isEnough: () => boolean): void {
    let from = 0;
    if (!this.#begun && this.#skipsPrefix)
      from = piece.findIndex((byte) => byte === 0x7b || byte === 0x5b);
    this.#begun ||= from >= 0;
    for (; this.#begun && from < piece.length && !this.outcome && !isEnough(); from += SLICE)
      this.#tokenizer.write(piece.subarray(from, from + SLICE));
  }

  #take(token: Library.TokenType, value: unknown): void {
    const { TokenType } = this.#fields.library;
    const at = this.#at;
    const last = at.at(-1);
    if (token === TokenType.SEPARATOR || token === TokenType.COLON) return;
    const wanted = this.#next;
    const isName = this.#expectsName;
    this.#expectsName = false;
    this.#next = undefined;

    if (token === TokenType.LEFT_BRACE || token === TokenType.LEFT_BRACKET) {
      this.#expectsName = token === TokenType.LEFT_BRACE;
      if (at.push(this.#expectsName ? '' : 0) > MAX_DEPTH) this.outcome = 'malformed';
      if (!this.#expectsName) this.#look();
    } else if (last === undefined) this.outcome = 'malformed';
    else if (token === TokenType.RIGHT_BRACE || token === TokenType.RIGHT_BRACKET) {
      at.pop();
      if (at.length === 0) this.outcome = 'ended';
    } else if (token === TokenType.COMMA && typeof last === 'string') this.#expectsName = true;
    else if (token === TokenType.COMMA || isName) {
      at[at.length - 1] = isName ? String(value) : Number(last) + 1;
      this.#look();
    } else if (wanted !== undefined && typeof value === 'string') this.found.set(wanted, value);
  }

  #look(): void {
    const at = this.#at;
    for (const [name, path] of this.#fields.paths) {
      const here =
        path.length === at.length && path.every((part, depth) => part === `${at[depth]!}`);
      if (here && !this.found.has(name)) this.#next = name;
    }
  }
}
