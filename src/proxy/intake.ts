/** How many requests start in a turn of the event loop while connections are arriving. */
const FEW = 4;
const LONGEST_QUEUE = 4096;

interface Waiting {
  admit(): void;
}

/**
 * Node accepts one connection in each turn of its event loop. With many busy clients a turn is long,
 * and the last of a thousand newcomers would wait half a minute. So while connections are arriving,
 * requests start a few at a time, which keeps the turns short until all are in.
 */
export class Intake {
  readonly #waiting: Waiting[] = [];
  #pacing = false;
  #accepted = false;

  noteConnection(): void {
    this.#accepted = true;
    if (!this.#pacing) setImmediate(this.#endTurn);
    this.#pacing = true;
  }

  enter(request: Waiting): void {
    if (this.#pacing) this.#waiting.push(request);
    else request.admit();
  }

  readonly #endTurn = (): void => {
    this.#pacing = this.#accepted;
    this.#accepted = false;
    if (this.#pacing) setImmediate(this.#endTurn);
    // More than a few if many wait, so that the queue is bounded even if arrivals never stop.
    const count = this.#pacing
      ? Math.max(FEW, this.#waiting.length - LONGEST_QUEUE)
      : this.#waiting.length;
    for (const request of this.#waiting.splice(0, count)) request.admit();
  };
}
