// Large bodies would otherwise make a new buffer for every read, faster than V8 collects them.

const SIZE = 256 * 1024;
const MAX_SPARE = 16;

/**
 * What plain connections to upstreams all read into. The next read overwrites it, perhaps with
 * another client's answer, so a view of it must be copied before its callback returns.
 */
export const READ_BUFFER = Buffer.allocUnsafeSlow(SIZE);

const spare: Buffer[] = [];

export function isBorrowed(bytes: Buffer): boolean {
  return bytes.buffer === READ_BUFFER.buffer;
}

/** Bytes that are safe to keep. */
export function owned(bytes: Buffer): Buffer {
  return isBorrowed(bytes) ? Buffer.from(bytes) : bytes;
}

/**
 * Frees a chunk that nobody will read again, unless it shares its memory. A client's socket cannot
 * be given a buffer to read into, and Node 24 lets 64 MB of them pile up. Node 20 lacks the means.
 */
export function release({ buffer, length }: Buffer): void {
  if (length === buffer.byteLength) (buffer as { transfer?(size: number): unknown }).transfer?.(0);
}

/** Gives `use` a copy in a buffer that nobody else has until it calls `done`, if it ever does. */
export function withCopy(
  bytes: Buffer,
  use: (copy: Buffer, done: (error?: Error | null) => void) => void,
): void {
  const buffer = spare.pop() ?? Buffer.allocUnsafeSlow(SIZE);
  use(buffer.subarray(0, bytes.copy(buffer)), (error) => {
    if (!error && spare.length < MAX_SPARE) spare.push(buffer);
  });
}
