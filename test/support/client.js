import { Agent, request as httpRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import { mapConcurrently } from './wait.js';

const pooled = new Agent({ keepAlive: true });

/** `app` is the upstream that answered. `agent: false` takes a new connection. */
export function request({ url }, { path = '/', key, headers, body, ...options } = {}) {
  if (key !== undefined) headers = { 'x-key': Buffer.from(key).toString('latin1'), ...headers };
  return new Promise((resolve, reject) => {
    httpRequest(url, { agent: pooled, path, headers, ...options }, (response) => {
      const { statusCode: status, headers } = response;
      text(response).then(
        (body) =>
          resolve({ status, headers, body, app: headers['x-app'], json: () => JSON.parse(body) }),
        reject,
      );
    })
      .on('error', reject)
      .end(body);
  });
}

export const callAdmin = ({ adminUrl }, method, path, body, headers) =>
  request(
    { url: adminUrl },
    { method, path, headers, body: body && JSON.stringify(body), agent: false },
  );

export const setMode = (proxy, name, mode, pool) =>
  callAdmin(
    proxy,
    'PUT',
    `/api/upstreams/${encodeURIComponent(name)}/mode${pool ? `?pool=${pool}` : ''}`,
    { mode },
  );

export const keys = (count, prefix = 'user') =>
  Array.from({ length: count }, (_, index) => `${prefix}-${index}`);

/** The upstream that answers for each key, or the status if that is not 200. */
export function servers(proxy, keys, options) {
  return mapConcurrently(keys, async (key) => {
    const { status, app } = await request(proxy, { key, ...options });
    return status === 200 ? app : status;
  });
}

export function tally(values) {
  const counts = {};
  for (const value of values) counts[value] = (counts[value] ?? 0) + 1;
  return counts;
}

/** Requests the keys round and round until stopped, and notes who served each and what failed. */
export function steadyLoad(t, proxies, keys, { lanes = 8, ...options } = {}) {
  const load = { sent: 0, failures: [], servedBy: new Map(keys.map((key) => [key, new Set()])) };
  const deadline = Date.now() + 120_000;
  let running = true;
  const lane = async () => {
    while (running && load.sent < 2_000_000 && Date.now() < deadline) {
      const turn = load.sent++;
      const key = keys[turn % keys.length];
      // Each lap shifts by one, so that every key meets every proxy.
      const proxy =
        proxies[(turn + Math.floor(turn / keys.length) * (1 + (keys.length % 2))) % proxies.length];
      const { status, app } = await request(proxy, { key, ...options }).catch((e) => ({
        status: e.code,
      }));
      if (status === 200) load.servedBy.get(key).add(app);
      else load.failures.push(`${key}: ${status}`);
    }
  };
  const done = Promise.all(Array.from({ length: lanes }, lane));
  load.stop = () => {
    running = false;
    return done;
  };
  t.teardown(load.stop);
  return load;
}
