import type { Key } from '../placement/key.js';
import { type JsonFields, JsonScanner } from '../routing/json-scanner.js';
import type { BodyMiss } from '../telemetry/counts.js';

/** What all the bodies that have been read for their keys, and not yet sent on, may take up. */
const ROOM = 64 * 2 ** 20;
/** About what it costs to keep a chunk, beside its bytes. */
const CHUNK_COST = 256;

let taken = 0;

export interface SearchListener {
  /** Whether the fields found so far give the request its key. */
  isEnough(found: ReadonlyMap<string, Key>): boolean;
  /** Called once. `miss` is what to put it down to, should the fields give no key. */
  onSearched(found: ReadonlyMap<string, Key>, miss: BodyMiss): void;
}

/** Reads a request's body as far as its key. */
export class BodySearch {
  isOver = false;
  readonly #scanner: JsonScanner;
  readonly #listener: SearchListener;
  #left: number;
  #charged = 0;

  constructor(fields: JsonFields, limit: number, listener: SearchListener) {
    this.#scanner = new JsonScanner(fields, false);
    this.#left = limit;
    this.#listener = listener;
  }

  read(chunk: Buffer): void {
    const scanner = this.#scanner;
    let checked = 0;
    let enough = false;
    const isEnough = (): boolean => {
      if (scanner.found.size > checked)
        enough = scanner.hasFoundAll || this.#listener.isEnough(scanner.found);
      checked = scanner.found.size;
      return enough;
    };
    scanner.read(chunk.subarray(0, this.#left), isEnough);
    this.#left -= chunk.length;
    this.#charged += chunk.length + CHUNK_COST;
    taken += chunk.length + CHUNK_COST;
    if (isEnough() || scanner.outcome === 'ended') this.#end('no_field');
    else if (scanner.outcome) this.#end('not_json');
    else if (this.#left <= 0) this.#end('too_long');
    else if (taken > ROOM) this.#end('no_room');
  }

  /** The body has ended in the middle of its JSON. */
  cutShort(): void {
    this.#end('not_json');
  }

  /** What it has read is no longer kept. */
  release(): void {
    this.isOver = true;
    taken -= this.#charged;
    this.#charged = 0;
  }

  #end(miss: BodyMiss): void {
    this.isOver = true;
    this.#listener.onSearched(this.#scanner.found, miss);
  }
}
