// node app.js NAME PORT. An app that keeps logins in memory, and whose health check can be spoilt.
import { once } from 'node:events';
import express from 'express';
import session from 'express-session';

const [name, port] = process.argv.slice(2);
const app = express();
let health = 'well';
/** Slow health checks, which wait until the app is well. */
const waiting = new Set();

app.get('/healthz', (_, response) => {
  if (health !== 'slow') return response.sendStatus(health === 'well' ? 200 : 503);
  waiting.add(response.on('close', () => waiting.delete(response)));
});
app.put('/healthz/:health', (request, response) => {
  ({ health } = request.params);
  for (const probe of waiting) probe.sendStatus(200);
  waiting.clear();
  response.end();
});

// As express-session advises for logins. A stranger gets no cookie that would replace their own.
app.use(session({ name: 'sid', secret: 'bench', resave: false, saveUninitialized: false }));
app.post('/login/:user', (request, response) => {
  request.session.user = request.params.user;
  response.set('X-App', name).end(request.session.user);
});
app.get('/account', ({ session: { user } }, response) => {
  response
    .status(user ? 200 : 401)
    .set('X-App', name)
    .end(user);
});

const server = app.listen(Number(port), '127.0.0.1');
server.keepAliveTimeout = 120_000;
await once(server, 'listening');
console.log('ready');
