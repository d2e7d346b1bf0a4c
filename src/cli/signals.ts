import { constants } from 'node:os';

/** npm and shells pass on a Ctrl-C that the terminal has sent as well. That is still one signal. */
const ECHO_MS = 50;

/** Resolves on SIGTERM or SIGINT. A second one ends the process at once. */
export function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    let first: number | undefined;
    for (const signal of ['SIGTERM', 'SIGINT'] as const) {
      process.on(signal, () => {
        first ??= performance.now();
        if (performance.now() - first > ECHO_MS) process.exit(128 + constants.signals[signal]);
        resolve();
      });
    }
  });
}

/** Exits once the log is written, or after a moment if nothing is reading it. */
export function exitSoon(): void {
  setTimeout(() => process.exit(), 1000).unref();
}
