import { styleText } from 'node:util';
import { type Logger, pino } from 'pino';
import { ignore } from '../errors.js';

export type { Logger };

const MAX_BACKLOG = 4 * 2 ** 20;

/** What a log needs of standard output. */
export type Output = NodeJS.WritableStream & { isTTY?: boolean; writableLength: number };

/**
 * Takes lines of JSON, and writes them as they are, or for people on a terminal. When nobody reads
 * the output it drops lines and counts them: a log must neither stall requests nor fill memory.
 */
export class LogSink {
  /** Lines dropped since the start. */
  dropped = 0;
  readonly #output: Output;
  readonly #readable: boolean;
  #owned = 0;
  #batch = '';

  constructor(output: Output = process.stdout, readable = output.isTTY === true) {
    this.#output = output;
    this.#readable = readable;
    if (!output.listeners('error').includes(ignore)) output.on('error', ignore);
  }

  write(line: string): void {
    if (this.#output.writableLength + this.#batch.length > MAX_BACKLOG) {
      this.dropped++;
      return;
    }
    if (this.#batch === '') setImmediate(() => this.flush());
    if (this.dropped > this.#owned) {
      const dropped = this.dropped - this.#owned;
      const msg = `${dropped} log lines were dropped while nothing read them`;
      this.#append(`${JSON.stringify({ level: 'warn', time: new Date(), dropped, msg })}\n`);
      this.#owned = this.dropped;
    }
    this.#append(line);
  }

  flush(): void {
    if (this.#batch !== '') this.#output.write(this.#batch);
    this.#batch = '';
  }

  #append(line: string): void {
    this.#batch +=
      this.#readable && line.startsWith('{"level"') ? forTerminal(line, this.#output) : line;
  }
}

let [stampedAt, stamp] = [0, ''];

/** Many lines share a millisecond, and a date is slow to print. */
export function timeStamp(): string {
  const now = Date.now();
  if (now !== stampedAt) [stampedAt, stamp] = [now, new Date(now).toISOString()];
  return stamp;
}

export function createLogger(level: string, sink: LogSink): Logger {
  return pino(
    {
      level,
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    sink,
  );
}

const COLOURS: Readonly<Record<string, 'yellow' | 'red' | 'green'>> = {
  info: 'green',
  warn: 'yellow',
  error: 'red',
  fatal: 'red',
};

/** Every message is a sentence that stands without its fields, so a terminal shows only that. */
function forTerminal(line: string, stream: Output): string {
  const { time, level, msg } = JSON.parse(line) as { time: string; level: string; msg: string };
  const clock = styleText('dim', new Date(time).toTimeString().slice(0, 8), { stream });
  const label = styleText(COLOURS[level] ?? 'dim', level.padEnd(5), { stream });
  return `${clock} ${label} ${msg.replace(/[^\P{Cc}\n]/gu, '?').replaceAll('\n', '\n  ')}\n`;
}
