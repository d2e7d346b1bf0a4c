/**
 * Whether a program that embeds Ringway has registered an SDK for this signal. Every copy of
 * @opentelemetry/api finds it under this symbol, and looking there saves loading ours for nothing.
 */
export function hostHasSdk(signal: 'traces' | 'metrics'): boolean {
  const registered = Reflect.get(globalThis, Symbol.for('opentelemetry.js.api.1')) as
    Record<string, unknown> | undefined;
  return registered?.[signal === 'traces' ? 'trace' : signal] !== undefined;
}
