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
