import type { Snapshot } from '../pool/snapshot.js';
import { Router } from '../routing/router.js';

/** So that the clients do not all come back at once. */
const SPREAD_MS = 3000;
const LOOK_MS = 1000;

/** A WebSocket or an event stream, which stays where it opened unless it is closed. */
export interface Stream {
  /** Whether a new request with its key would go elsewhere. */
  hasMoved(router: Router): boolean;
  closeAsMoved(): void;
}

/** Closes the streams whose keys have gone to another upstream, so that their clients follow. */
export class StreamFollower {
  readonly streams = new Set<Stream>();
  /** When each that has been found moved is to be closed, if it still is then. */
  readonly #due = new Map<Stream, number>();
  #router: Router | undefined;
  #nextLook = 0;

  follow(snapshot: Snapshot): void {
    // Its own, which knows no load: a key that overflows for a moment has not moved.
    this.#router = snapshot.config.closeMovedStreams ? new Router(snapshot) : undefined;
    this.#nextLook = 0;
  }

  /** Holds end and slow starts advance with no new snapshot, so it looks from time to time. */
  check(now: number): void {
    const router = this.#router;
    if (!router) return this.#due.clear();
    if (now >= this.#nextLook) {
      this.#nextLook = now + LOOK_MS;
      for (const stream of this.streams)
        if (!this.#due.has(stream) && stream.hasMoved(router))
          this.#due.set(stream, now + Math.random() * SPREAD_MS);
    }
    for (const [stream, time] of this.#due) {
      if (time > now) continue;
      this.#due.delete(stream);
      if (this.streams.has(stream) && stream.hasMoved(router)) stream.closeAsMoved();
    }
  }
}
