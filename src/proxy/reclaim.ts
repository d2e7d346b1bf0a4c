type Collect = (options: { type: 'minor' }) => unknown;

const BYTES_BETWEEN_COLLECTIONS = 8 * 2 ** 20;

let relayed = 0;
let collect: Collect | undefined;

/**
 * Each chunk of a body is a new buffer outside V8's heap. A large body makes so little garbage on
 * the heap that V8 lets 64 MB and more of them pile up, and then pays for a full collection. A
 * minor one every few megabytes frees them while they are young.
 */
export function reclaimAfter(bytes: number): void {
  relayed += bytes;
  if (relayed < BYTES_BETWEEN_COLLECTIONS) return;
  relayed = 0;
  (collect ??= findCollector())({ type: 'minor' });
}

function findCollector(): Collect {
  if (globalThis.gc) return globalThis.gc;
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  const { runInNewContext } = process.getBuiltinModule('node:vm');
  setFlagsFromString('--expose-gc');
  const found = runInNewContext('globalThis.gc') as Collect | undefined;
  setFlagsFromString('--no-expose-gc');
  return found ?? (() => undefined);
}
