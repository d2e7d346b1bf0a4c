/** A failure that the user can act on. Its message is complete, so no stack trace is shown. */
export class RingwayError extends Error {
  override name = 'RingwayError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The system or library code of an error, such as ECONNREFUSED. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** For an error that is dealt with elsewhere, such as that of a socket whose `close` is handled. */
export function ignore(): void {}
