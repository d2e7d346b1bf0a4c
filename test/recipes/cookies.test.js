import { randomUUID } from 'node:crypto';
import test from 'ava';
import express from 'express';
import session from 'express-session';
import { browser, keepsSessions, serving } from './driver.js';

/** Each app here answers / with 401, unless that very server has the user's login. */
async function open(site) {
  const visit = browser(site);
  await visit('/form');
  await visit('/login');
  return async () => (await visit('/')).app;
}

const cookieOf = ({ headers }, name) => new RegExp(`\\b${name}=([^;]+)`).exec(headers.cookie)?.[1];

test('Express keeps its logins, though logging in changes the id', keepsSessions, {
  recipe: 'express.yaml',
  open,
  serve: serving(() =>
    express()
      .use(session({ secret: 'shared by all', resave: false, saveUninitialized: true }))
      .get('/form', (request, response) => response.end())
      .get('/login', (request, response) =>
        request.session.regenerate(() => {
          request.session.loggedIn = true;
          response.end();
        }),
      )
      .get('/', (request, response) => response.sendStatus(request.session.loggedIn ? 200 : 401)),
  ),
});

test("an app's own cookies need not be known", keepsSessions, {
  recipe: 'other.yaml',
  open,
  serve: serving(() => {
    const logins = new Set();
    return (request, response) => {
      if (request.url === '/')
        return response.writeHead(logins.has(cookieOf(request, 'any')) ? 200 : 401).end();
      const id = randomUUID();
      logins.add(id);
      response.setHeader('set-cookie', `any=${id}`).end();
    };
  }),
});

test('an app with cookies like those of Django keeps its logins', keepsSessions, {
  recipe: 'django.yaml',
  open,
  serve: serving(() => {
    const sessions = new Map();
    return (request, response) => {
      const known = sessions.get(cookieOf(request, 'sessionid'));
      if (request.url === '/') return response.writeHead(known?.loggedIn ? 200 : 401).end();
      if (request.url === '/login' && !known) return response.writeHead(403).end();
      const id = randomUUID().replaceAll('-', '');
      sessions.set(id, { loggedIn: request.url === '/login' });
      response.setHeader('set-cookie', [
        `csrftoken=${randomUUID()}; Max-Age=31449600; Path=/; SameSite=Lax`,
        `sessionid=${id}; HttpOnly; Max-Age=1209600; Path=/; SameSite=Lax`,
      ]);
      response.end();
    };
  }),
});

test('an app whose cookie changes with each answer, as in Rails, keeps its users', keepsSessions, {
  recipe: 'rails.yaml',
  open,
  serve: serving(() => {
    const issued = new Set();
    return (request, response) => {
      if (request.url !== '/form' && !issued.delete(cookieOf(request, '_app_session')))
        return response.writeHead(401).end();
      const value = randomUUID();
      issued.add(value);
      response.setHeader('set-cookie', `_app_session=${value}; path=/; httponly`).end();
    };
  }),
});
