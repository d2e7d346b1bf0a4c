import { createHmac, randomUUID } from 'node:crypto';
import { json } from 'node:stream/consumers';
import test from 'ava';
import { keys, request } from '../support/client.js';
import { mapConcurrently } from '../support/wait.js';
import { ask, deploy, keepsSessions, NAMES, serving } from './driver.js';

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const sign = (text, secret) => createHmac('sha256', secret).update(text).digest('base64url');
const plain = serving(() => (request, response) => response.end());

function withNewToken(sub, secret) {
  const text = `${encode({ alg: 'HS256', typ: 'JWT' })}.${encode({ jti: randomUUID(), sub })}`;
  return { headers: { authorization: `Bearer ${text}.${sign(text, secret)}` } };
}

test('a user stays put with each new token, and only the API checks it', async (t) => {
  const site = await keepsSessions(t, {
    recipe: 'tokens.yaml',
    serve: serving(() => ({ headers }, response) => {
      const [, text, signature] = /^Bearer (.*)\.(.*)$/.exec(headers.authorization);
      response.writeHead(signature === sign(text, 'right') ? 200 : 401).end();
    }),
    open: (site, id) => async () => (await ask(site, withNewToken(`user-${id}`, 'right'))).app,
  });
  const { app } = await ask(site, withNewToken('user-0', 'right'));
  t.like(await request(site, withNewToken('user-0', 'wrong')), { app, status: 401 });
});

test('each turn of a conversation finds the turns before it in the cache', keepsSessions, {
  recipe: 'prompt-cache.yaml',
  serve: serving(() => {
    const cache = new Set();
    return async (request, response) => {
      const { messages } = await json(request);
      cache.add(JSON.stringify(messages));
      response.end(JSON.stringify({ cached: cache.has(JSON.stringify(messages.slice(0, -1))) }));
    };
  }),
  open(site, id) {
    const field = id % 2 ? { user: `user-${id}` } : { user: 'all', prompt_cache_key: `chat-${id}` };
    const messages = [];
    return async () => {
      messages.push({ role: 'user', content: `${id} says "so". `.repeat(2000) });
      const answer = await ask(site, {
        method: 'POST',
        path: '/v1/chat/completions',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ model: 'small', messages, ...field }),
      });
      if (messages.length > 1 && !answer.json().cached) throw new Error(`${answer.app} missed`);
      return answer.app;
    };
  },
});

test("all of a tenant's paths stay on one upstream", keepsSessions, {
  recipe: 'tenant-paths.yaml',
  serve: plain,
  open: (site, id) => async () =>
    (await ask(site, { path: `/tenants/tenant-${id}/orders/${randomUUID()}` })).app,
});

test('a new cache takes its share, no other URL moves, and a restart moves none', async (t) => {
  const site = await deploy(t, 'cache.yaml', plain);
  const locate = () =>
    mapConcurrently(keys(150, '/image?id=a'), async (path) => (await ask(site, { path })).app);
  const before = await locate();
  await site.grow();
  const after = await locate();
  const moved = after.filter((name, index) => name !== before[index]);
  t.deepEqual([...new Set(moved)], [NAMES.at(-1)]);
  t.true(moved.length > 35 && moved.length < 65, `${moved.length} of 150 moved`);
  await site.crashAndStart();
  t.deepEqual(await locate(), after);
});
