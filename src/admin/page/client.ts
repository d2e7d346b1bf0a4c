const TIMEOUT_MS = 5000;
/** Enabling an upstream waits for a probe. */
const PUT_TIMEOUT_MS = 60_000;

export class TokenNeeded extends Error {
  /** One was sent, and was wrong. */
  readonly refused = sessionStorage.getItem('token') !== null;
}

/** Kept for this tab only, and never in a URL or a cookie. */
export function setToken(token: string): void {
  sessionStorage.setItem('token', token);
}

/** A route about one pool. The empty name, of a config without `pools`, is as good as none. */
export function inPool(pool: string, path: string, query: Record<string, string> = {}): string {
  return `${path}?${new URLSearchParams({ ...query, pool }).toString()}`;
}

export async function call<T>(path: string, put?: object): Promise<T> {
  const token = sessionStorage.getItem('token');
  const response = await fetch(`api/${path}`, {
    method: put ? 'PUT' : 'GET',
    body: put && JSON.stringify(put),
    headers: token ? { Authorization: `Bearer ${token.trim().replace(/[^!-~]/g, '?')}` } : {},
    signal: AbortSignal.timeout(put ? PUT_TIMEOUT_MS : TIMEOUT_MS),
  }).catch(() => Promise.reject(new Error('The proxy does not answer.')));
  if (response.status === 401) {
    throw new TokenNeeded(
      token
        ? 'That token was not accepted.'
        : 'This proxy asks for the token in its admin section.',
    );
  }
  const answer: unknown = await response.json();
  if (!response.ok) throw new Error((answer as { error: string }).error);
  return answer as T;
}
