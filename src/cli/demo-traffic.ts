import { Pool } from 'undici';

const VISITORS = 400;
const EVERY_MS = 25;
const MAX_WAITING = 20;

/** Sends made-up visitors through the proxy, so that the status page has something to show. */
export function sendSampleTraffic(url: string): () => Promise<void> {
  const pool = new Pool(url, { connections: 4 });
  const timer = setInterval(() => {
    if (pool.stats.size >= MAX_WAITING) return;
    const headers = { 'x-session-id': `visitor-${Math.floor(Math.random() * VISITORS)}` };
    pool
      .request({ method: 'GET', path: '/', headers })
      .then(({ body }) => body.dump())
      .catch(() => undefined);
  }, EVERY_MS);
  return () => {
    clearInterval(timer);
    return pool.destroy();
  };
}
