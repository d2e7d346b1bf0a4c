import { buffer } from 'node:stream/consumers';
import { app } from '../support/servers.js';

/** An OTLP collector that keeps what it is sent, and can read it if that is JSON. */
export async function collector(t) {
  const posts = [];
  const { url } = await app(t, 'collector', async (request, response) => {
    posts.push({ path: request.url, headers: request.headers, body: await buffer(request) });
    response.end();
  });
  const parsed = (path) =>
    posts.filter((post) => post.path === path).map(({ body }) => JSON.parse(body));
  const flat = (attributes) =>
    Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));
  return {
    url,
    posts,
    spans: () =>
      parsed('/v1/traces')
        .flatMap(({ resourceSpans: [{ scopeSpans }] }) => scopeSpans[0].spans)
        .map((span) => ({ ...span, attributes: flat(span.attributes) })),
    metrics: () => parsed('/v1/metrics').at(-1).resourceMetrics[0],
  };
}
