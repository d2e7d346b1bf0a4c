import type { Fields } from '../http/fields.js';
import type { Connection } from '../upstream/connection.js';
import type { BodySearch } from './body-search.js';
import type { Body, BodyListener } from './reply.js';

/** A body up to this size is kept, so that it can be sent again. */
const MAX_REPLAY = 64 * 1024;
/** A chunk may be a sliver of a large buffer, so their number is bounded too. */
const MAX_CHUNKS = 64;
/** Where more than MAX_REPLAY is kept, there may be a chunk for each this many bytes. */
const BYTES_A_CHUNK = 8 * 1024;

export interface UploadListener {
  onUploadProgress(): void;
  onUploadTooLarge(): void;
  /** Gives those of them that the upstream may have. */
  onTrailers(trailers: Fields): Fields;
}

/** A request's body, between the client and each attempt. */
export class Upload implements BodyListener {
  bytes = 0;
  readonly #source: Body;
  readonly #limit: number;
  readonly #listener: UploadListener;
  /** The body from its start, until that has been let go of. */
  #kept: Buffer[] | undefined = [];
  /** Defined once the body has ended. */
  #trailers: Fields | undefined;
  #outlet: Connection | undefined;
  #search: BodySearch | undefined;
  #paused = false;
  #discarding = false;

  constructor(source: Body, limit: number, listener: UploadListener) {
    this.#source = source;
    this.#limit = limit;
    this.#listener = listener;
  }

  get replayable(): boolean {
    return this.#kept !== undefined;
  }

  /** Whether it is the client that everyone is waiting for, and not the upstream. */
  get waitingForClient(): boolean {
    return !this.#trailers && !this.#paused;
  }

  /** Its size, if all of it has come and no trailers need it to be sent in chunks. */
  get length(): number | undefined {
    return this.#trailers?.length === 0 ? this.bytes : undefined;
  }

  get isSearching(): boolean {
    return this.#search?.isOver === false;
  }

  /** Takes what came with the head, which is all of a small body, and as much more as a search needs. */
  start(search?: BodySearch): void {
    this.#search = search;
    this.#source.read(this);
  }

  /** Sends the body from its start, to an attempt that has connected. */
  sendTo(outlet: Connection): void {
    let room = true;
    this.#outlet = outlet;
    for (const chunk of this.#kept ?? []) room = outlet.write(chunk);
    if (this.#isTooMuchToKeep()) this.#kept = undefined;
    if (room) this.#releaseSearch();
    if (this.#trailers) this.#end();
    else if (room) this.resume();
    else this.#pause();
  }

  resume(): void {
    if (this.#search) {
      this.#releaseSearch();
      this.#end();
    }
    if (!this.#paused) return;
    this.#paused = false;
    this.#source.resume();
  }

  /** The attempt has failed, and there may be another. */
  suspend(): void {
    this.#outlet = undefined;
  }

  /** No attempt needs the rest. It is read all the same, or the client might never see our answer. */
  discard(): void {
    this.#discarding = true;
    this.#kept = this.#outlet = undefined;
    this.resume();
  }

  onBody(chunk: Buffer): void {
    if (this.#discarding) return;
    this.bytes += chunk.length;
    if (this.bytes > this.#limit) return this.#listener.onUploadTooLarge();
    if (this.isSearching) return this.#searchIn(chunk);
    this.#kept?.push(chunk);
    if (!this.#outlet) return this.#isTooMuchToKeep(MAX_REPLAY / 2) ? this.#pause() : undefined;
    if (this.#isTooMuchToKeep()) this.#kept = undefined;
    this.#listener.onUploadProgress();
    if (!this.#outlet.write(chunk, !this.#kept)) this.#pause();
  }

  onBodyEnd(trailers: Fields): void {
    this.#trailers = this.#listener.onTrailers(trailers);
    if (this.isSearching) this.#search!.cutShort();
    else this.#end();
  }

  /** What was searched takes up room until the outlet drains, which it would not tell once ended. */
  #end(): void {
    if (this.#trailers && !this.#search) this.#outlet?.end(this.#trailers);
  }

  #releaseSearch(): void {
    this.#search?.release();
    this.#search = undefined;
  }

  #searchIn(chunk: Buffer): void {
    // A sliver would keep all of its buffer alive, which the search's bound knows nothing of.
    // So would a copy by Buffer.from, which is cut from a shared pool.
    const isSliver = 2 * chunk.length < chunk.buffer.byteLength;
    this.#kept!.push(isSliver ? Buffer.alloc(chunk.length, chunk) : chunk);
    this.#search!.read(chunk);
  }

  #isTooMuchToKeep(bytes = this.#outlet?.refusableBytes ?? MAX_REPLAY): boolean {
    const chunks = Math.max(MAX_CHUNKS, bytes / BYTES_A_CHUNK);
    return this.bytes > bytes || (this.#kept?.length ?? 0) >= chunks;
  }

  #pause(): void {
    this.#paused = true;
    this.#source.pause();
  }
}
