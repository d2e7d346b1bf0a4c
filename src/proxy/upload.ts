import type { Readable } from 'node:stream';
import { NO_FIELDS } from '../http/fields.js';
import type { Connection } from '../upstream/connection.js';
import { reclaimAfter } from './reclaim.js';

/** A body up to this size is kept, so that it can be sent again. */
const MAX_REPLAY = 64 * 1024;

export interface UploadListener {
  onUploadProgress(): void;
  onUploadTooLarge(): void;
}

/** A request's body, between the client and each attempt. */
export class Upload {
  bytes = 0;
  readonly #source: Readable;
  readonly #limit: number;
  readonly #listener: UploadListener;
  #kept: Buffer[] | undefined = [];
  #outlet: Connection | undefined;
  #listening = false;
  #discarding = false;

  constructor(source: Readable, limit: number, listener: UploadListener) {
    this.#source = source;
    this.#limit = limit;
    this.#listener = listener;
  }

  get replayable(): boolean {
    return this.#kept !== undefined;
  }

  /** Whether it is the client that everyone is waiting for, and not the upstream. */
  get waitingForClient(): boolean {
    return this.#listening && !this.#source.readableEnded && !this.#source.isPaused();
  }

  /** Its size, if all of it has come. */
  get length(): number | undefined {
    return this.#source.readableEnded ? this.bytes : undefined;
  }

  /** Sends the body from its start. Nothing is taken from the client until an attempt connects. */
  sendTo(outlet: Connection): void {
    this.#outlet = outlet;
    for (const chunk of this.#kept ?? []) outlet.write(chunk);
    if (this.#source.readableEnded) return outlet.end(NO_FIELDS);
    this.resume();
    if (this.#listening) return;
    this.#listening = true;
    this.#source.on('data', (chunk: Buffer) => this.#pass(chunk));
    this.#source.on('end', () => this.#outlet?.end(NO_FIELDS));
  }

  resume(): void {
    this.#source.resume();
  }

  /** The attempt has failed, and there may be another. */
  suspend(): void {
    this.#outlet = undefined;
    this.#source.pause();
  }

  /** No attempt needs the rest. It is read all the same, or the client might never see our answer. */
  discard(): void {
    this.#discarding = true;
    this.#kept = this.#outlet = undefined;
    this.#source.resume();
  }

  #pass(chunk: Buffer): void {
    reclaimAfter(chunk.length);
    if (this.#discarding) return;
    this.bytes += chunk.length;
    if (this.bytes > this.#limit) return this.#listener.onUploadTooLarge();
    // A chunk may be a sliver of a large buffer, so their number is bounded too.
    if (this.bytes > MAX_REPLAY || this.#kept?.length === 64) this.#kept = undefined;
    this.#kept?.push(chunk);
    this.#listener.onUploadProgress();
    if (!this.#outlet?.write(chunk)) this.#source.pause();
  }
}
