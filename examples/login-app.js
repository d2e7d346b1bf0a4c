// node login-app.js NAME PORT
// The app of docs/tutorial.md. It keeps logins in its own memory, so no other copy knows its users.
// It asks for no password: use it only to try things out.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';

const MAX_SESSIONS = 10_000;
const MAX_FORM = 1024;

const [name, port] = process.argv.slice(2);
if (!name || !/^\d+$/.test(port ?? '')) {
  console.error('Usage: node login-app.js NAME PORT');
  process.exit(2);
}

/** Users' names by session id, oldest first. */
const sessions = new Map();

async function logIn(request, response) {
  let form = '';
  for await (const text of request.setEncoding('utf8')) form = (form + text).slice(0, MAX_FORM);
  const user = new URLSearchParams(form).get('user');
  if (!user) return say(response, 400, 'send a form with a user, as in user=alice');

  const id = randomUUID();
  sessions.set(id, user);
  if (sessions.size > MAX_SESSIONS) sessions.delete(sessions.keys().next().value);
  response.setHeader('Set-Cookie', `sid=${id}; Path=/; HttpOnly; SameSite=Lax`);
  say(response, 200, `${user} is logged in on ${name}`);
}

function greet(request, response) {
  const id = /(?:^|;\s*)sid=([^;]*)/.exec(request.headers.cookie ?? '')?.[1];
  if (sessions.has(id)) say(response, 200, `${sessions.get(id)} is logged in on ${name}`);
  else say(response, 401, 'you are logged out');
}

function say(response, status, text) {
  response.writeHead(status, { 'Content-Type': 'text/plain; charset=utf-8' }).end(`${text}\n`);
}

createServer((request, response) => {
  if (request.url === '/healthz') say(response, 200, 'ok');
  else if (request.method === 'POST' && request.url === '/login')
    logIn(request, response).catch(() => response.destroy());
  else greet(request, response);
}).listen(Number(port), '127.0.0.1', () => console.log(`${name} is listening on port ${port}`));
