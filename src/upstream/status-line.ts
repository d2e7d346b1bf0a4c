const LF = 0x0a;
const CR = 0x0d;
const ZERO = 0x30;
const ONE = 0x31;

/** Where the status code starts in "HTTP/1.1 200 OK", and where the reason phrase does. */
const CODE = 9;
const REASON = 13;
const MAX_LINE = 1024;

/** An unassigned status that undici is shown in place of 100. */
export const DISGUISED_CONTINUE = 109;

/**
 * Reads an answer's status lines just before undici does, to mend two of its faults. It fails a
 * request on any 100 (Continue), which RFC 9110 §15.2 says a client must accept, so that status is
 * disguised in place. And it reads a reason phrase as UTF-8, keeping only the last piece of one
 * that arrives split.
 */
export class StatusLineTap {
  /** Whether any byte of an answer has arrived. */
  started = false;
  /** The reason phrase of the final status line, byte for byte. */
  reason = '';
  /** The answer's first chunk, until a second comes. */
  onlyChunk: Buffer | undefined;
  #state: 'status line' | 'interim fields' | 'done' = 'done';
  /** The current line so far. */
  #line = '';

  expectAnswer(): void {
    this.started = false;
    this.onlyChunk = undefined;
    this.#state = 'status line';
    this.#line = '';
  }

  read(chunk: Buffer): void {
    this.onlyChunk = this.started ? undefined : chunk;
    this.started = true;
    for (let from = 0; this.#state !== 'done' && from < chunk.length;) {
      let end = from;
      while (end < chunk.length && chunk[end] !== LF) end++;
      const before = this.#line.length;
      const stop = Math.min(chunk[end - 1] === CR ? end - 1 : end, from + MAX_LINE - before);
      this.#line += chunk.toString('latin1', from, stop);
      if (
        this.#state === 'status line' &&
        before < CODE + 3 &&
        this.#line.startsWith('100', CODE)
      ) {
        chunk[from + CODE + 2 - before] = ZERO + (DISGUISED_CONTINUE % 10);
      }
      if (end < chunk.length) this.#endLine();
      from = end + 1;
    }
  }

  #endLine(): void {
    const line = this.#line;
    this.#line = '';
    if (line === '') this.#state = 'status line';
    else if (this.#state !== 'status line') return;
    else if (line.charCodeAt(CODE) === ONE) this.#state = 'interim fields';
    else {
      this.reason = line.slice(REASON);
      this.#state = 'done';
    }
  }
}
