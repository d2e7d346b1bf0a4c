import type { IncomingMessage, ServerResponse } from 'node:http';
import { isRecord } from '../config/document.js';
import { ConfigError } from '../config/problems.js';
import { choosePool } from '../config/site.js';
import { type Mode, MODES } from '../config/upstreams.js';
import { messageOf, RingwayError } from '../errors.js';
import { keyReader, percentDecode } from '../routing/keys.js';
import { sendAsset } from './assets.js';
import { streamEvents } from './event-stream.js';
import { Denial, readJson, send, sendJson } from './http.js';
import { findUpstream } from './naming.js';
import type { Operations, PoolOperations } from './operations.js';

export interface Call {
  readonly proxy: Operations;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** What the path's pattern captured. */
  readonly captured: string;
}

export interface Route {
  readonly method: 'GET' | 'PUT' | 'POST';
  readonly path: RegExp;
  /** It tells nothing of the pool, and so needs no token. */
  readonly open?: true;
  answer(call: Call): void | Promise<void>;
}

const MAX_KEYS = 1000;
const MAX_KEYS_BODY = 4 * 2 ** 20;
const TEXT = 'text/plain; charset=utf-8';

export const ROUTES: readonly Route[] = [
  {
    method: 'GET',
    path: /^\/(?:page\/([a-z]+\.(?:js|css|svg)))?$/,
    open: true,
    answer: ({ response, captured }) => sendAsset(response, captured || 'index.html'),
  },
  {
    method: 'GET',
    path: /^\/metrics$/,
    answer: async ({ proxy, response }) =>
      send(response, 200, `${TEXT}; version=0.0.4`, await proxy.metrics()),
  },
  {
    method: 'GET',
    path: /^\/api\/picture$/,
    answer: (call) => sendJson(call.response, poolOf(call).picture()),
  },
  {
    method: 'GET',
    path: /^\/healthz$/,
    open: true,
    answer: ({ response }) => send(response, 200, TEXT, 'ok\n'),
  },
  {
    method: 'GET',
    path: /^\/readyz$/,
    open: true,
    answer: ({ proxy, response }) =>
      proxy.ready ? send(response, 200, TEXT, 'ready\n') : send(response, 503, TEXT, 'not ready\n'),
  },
  {
    method: 'GET',
    path: /^\/api\/status$/,
    answer: async ({ proxy, response }) => sendJson(response, await proxy.status()),
  },
  { method: 'GET', path: /^\/api\/locate$/, answer: locate },
  { method: 'GET', path: /^\/api\/upstreams\/(.+)\/preview$/, answer: previewMode },
  { method: 'PUT', path: /^\/api\/upstreams\/(.+)\/mode$/, answer: setMode },
  { method: 'POST', path: /^\/api\/holds\/find$/, answer: findHolds },
  { method: 'POST', path: /^\/api\/reload$/, answer: reload },
  { method: 'POST', path: /^\/api\/upgrade$/, answer: upgrade },
  {
    method: 'GET',
    path: /^\/api\/events$/,
    answer: ({ proxy, request, response }) => streamEvents(request, response, proxy.journal),
  },
];

/** As bytes, which URLSearchParams would not keep. */
function parameter({ url = '' }: IncomingMessage, name: string): string {
  const target = url.replaceAll('+', '%20');
  return keyReader({ from: 'query', name }, false).read({ target, fields: [], clientAddress: '' });
}

function poolOf({ proxy, request }: Call): PoolOperations {
  const named = parameter(request, 'pool') || undefined;
  try {
    return proxy.pools.get(choosePool([...proxy.pools.keys()], named, '?pool=NAME'))!;
  } catch (error) {
    throw new Denial(named === undefined ? 400 : 404, messageOf(error));
  }
}

async function locate(call: Call): Promise<void> {
  const { request, response } = call;
  const key = parameter(request, 'key');
  if (key === '') throw new Denial(400, 'give a key, as in /api/locate?key=alice');
  sendJson(response, await poolOf(call).locate(key));
}

/** Keys are bytes, and so come in base64. */
async function findHolds(call: Call): Promise<void> {
  const { request, response } = call;
  const body = await readJson(request, MAX_KEYS_BODY);
  const given: unknown = isRecord(body) && body.keys;
  if (
    !Array.isArray(given) ||
    given.length > MAX_KEYS ||
    given.some((key) => typeof key !== 'string')
  )
    throw new Denial(400, `give up to ${MAX_KEYS} keys in base64, as {"keys": ["YWxpY2U="]}`);
  const keys = (given as string[]).map((key) => Buffer.from(key, 'base64').toString('latin1'));
  sendJson(response, { held: await poolOf(call).findHolds(keys) });
}

async function upgrade({ proxy, response }: Call): Promise<void> {
  try {
    sendJson(response, await proxy.upgrade('the admin API'));
  } catch (error) {
    throw error instanceof RingwayError ? new Denial(422, error.message) : error;
  }
}

function upstreamOf(call: Call): [pool: PoolOperations, name: string] {
  const name = Buffer.from(percentDecode(call.captured), 'latin1').toString();
  const pools = parameter(call.request, 'pool') ? [poolOf(call)] : [...call.proxy.pools.values()];
  return findUpstream(pools, name);
}

function modeOf(found: unknown): Mode {
  const mode = MODES.find((candidate) => candidate === found);
  if (!mode) throw new Denial(400, `mode must be one of ${MODES.join(', ')}`);
  return mode;
}

async function previewMode(call: Call): Promise<void> {
  const [[pool, name], mode] = [upstreamOf(call), modeOf(parameter(call.request, 'mode'))];
  sendJson(call.response, await pool.previewMode(name, mode));
}

async function setMode(call: Call): Promise<void> {
  const body = await readJson(call.request);
  const [[pool, name], mode] = [upstreamOf(call), modeOf(isRecord(body) ? body.mode : undefined)];
  if (call.proxy.handingOver)
    throw new Denial(409, 'an upgrade is under way; try again in a moment');
  const change = await pool.setMode(name, mode);
  if (!change)
    throw new Denial(409, 'another call or a reload changed it while it was being probed');
  sendJson(
    call.response,
    call.proxy.config.pools.length > 0 ? { ...change, pool: pool.name } : change,
  );
}

async function reload({ proxy, response }: Call): Promise<void> {
  try {
    sendJson(response, await proxy.reload('the admin API'));
  } catch (error) {
    if (!(error instanceof RingwayError)) throw error;
    const errors = error instanceof ConfigError ? error.problems : [];
    sendJson(response, { error: error.message, errors }, 422);
  }
}
