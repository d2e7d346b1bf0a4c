/**
 * A timeout that reads the sockets once more before it fires. Timers run ahead of I/O, so after a
 * pause of this process a plain one would blame a peer whose answer is already waiting.
 */
export function fairTimeout(milliseconds: number, expire: () => void): () => void {
  let immediate: NodeJS.Immediate | undefined;
  const timer = setTimeout(() => (immediate = setImmediate(expire)), milliseconds);
  return () => {
    clearTimeout(timer);
    clearImmediate(immediate);
  };
}

/** Waits for a promise, but no longer than this. Undefined means that the time ran out. */
export function within<T>(milliseconds: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const cancel = fairTimeout(milliseconds, () => resolve(undefined));
    void promise.then(resolve, reject).finally(cancel);
  });
}

/** Goes between the long steps of a change to a large pool, so that no request waits for two. */
export function breathe(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, 10));
}
