import { Readable } from 'node:stream';
import { ignore } from '../errors.js';
import { reclaimAfter } from './reclaim.js';

/** A body up to this size is kept, so that it can be sent again. */
const MAX_REPLAY = 64 * 1024;

export interface UploadListener {
  onUploadProgress(): void;
  onUploadTooLarge(): void;
}

/**
 * A request's body, between the client and each attempt. undici destroys the stream that it is
 * given when an attempt ends, which must not be the client's own.
 */
export class Upload {
  bytes = 0;
  readonly #source: Readable;
  readonly #limit: number;
  readonly #listener: UploadListener;
  #kept: Buffer[] | undefined = [];
  #whole: Buffer | undefined;
  #outlet: Readable | undefined;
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

  /** The body from its start: one buffer if all of it is here already, or else a stream. */
  open(length: number | undefined): Buffer | Readable {
    if (!this.#listening && !this.#whole && this.#source.readableLength === length) {
      this.#whole = this.#source.read() as Buffer;
      this.bytes = length;
      this.#source.resume();
    }
    return this.#whole ?? this.#openStream();
  }

  /** No attempt needs the rest. It is read all the same, or the client might never see our answer. */
  discard(): void {
    this.#discarding = true;
    this.#kept = undefined;
    this.#outlet?.destroy();
    this.#source.resume();
  }

  /** Nothing is taken from the client until the attempt has connected and asks for it. */
  #openStream(): Readable {
    this.#outlet = undefined;
    this.#source.pause();
    const outlet: Readable = new Readable({
      read: () => {
        if (this.#outlet !== outlet) this.#attach(outlet);
        this.#source.resume();
      },
    });
    return outlet.on('error', ignore);
  }

  #attach(outlet: Readable): void {
    this.#outlet = outlet;
    for (const chunk of this.#kept ?? []) outlet.push(chunk);
    if (this.#source.readableEnded) outlet.push(null);
    if (this.#listening) return;
    this.#listening = true;
    this.#source.on('data', (chunk: Buffer) => this.#pass(chunk));
    this.#source.on('end', () => this.#discarding || this.#outlet?.push(null));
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
    if (!this.#outlet?.push(chunk)) this.#source.pause();
  }
}
