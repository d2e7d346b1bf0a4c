// Each proxy, set up to lose as few logins as it can. A contender's `start(t, upstreams)` gives its
// `urls`, `reload(upstreams)` and `restart('stop' | 'kill')`, however many processes are behind them.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { findProgram } from '../../test/support/programs.js';
import * as plain from '../support/contenders.js';
import { startProxyProcess } from './proxy-process.js';
import {
  BY_COOKIE,
  BY_HEADER,
  COOKIE_STORE,
  HEADER_USERS,
  INTERVAL,
  ringway,
  TIMEOUT,
} from './ringway.js';

const signal =
  (name) =>
  ({ run }) =>
    run.child.kill(name);

/** A server's cookie is its port, so that it outlasts a new name. */
const haproxy = (cookie) => ({
  command: plain.haproxy.command,
  config: ({ port, upstreams }) => `
global
  nbthread 1
  maxconn 1024
defaults
  mode http
  timeout connect 2s
  timeout client 75s
  timeout server 60s
  timeout check ${TIMEOUT}
listen pool
  bind 127.0.0.1:${port}
  balance roundrobin
  cookie ${cookie}
  option persist
  option redispatch 1
  retries 3
  retry-on conn-failure empty-response
  option httpchk GET /healthz
  default-server check inter ${INTERVAL} fall 2 rise 2
${upstreams.map(({ name, host }) => `  server ${name} ${host} cookie ${host.split(':')[1]}`).join('\n')}
`,
  ready: /Loading success/,
  stop: 'SIGUSR1',
  reload: signal('SIGUSR2'),
  reloaded: 'Loading success',
});

/** Hashing the app's cookie would lose logins as they are made, so it hashes one of its own. */
const nginx = {
  command: plain.nginx.command,
  config: ({ port, upstreams }) => `
    daemon off; pid nginx.pid; worker_processes 1; error_log stderr notice;
    events { worker_connections 1024; }
    http {
      access_log off;
      ${plain.NGINX_TEMP_PATHS}
      map $cookie_route $route { '' $request_id; default $cookie_route; }
      map $cookie_route $issued { '' 'route=$request_id; Path=/; HttpOnly'; default ''; }
      upstream pool {
        hash $route consistent;
        ${upstreams.map(({ host }) => `server ${host} max_fails=3 fail_timeout=2s;`).join('\n')}
        keepalive 64;
      }
      server {
        listen 127.0.0.1:${port};
        location / {
          proxy_pass http://pool; proxy_http_version 1.1; proxy_connect_timeout 2s;
          proxy_set_header Connection '';
          add_header Set-Cookie $issued always;
        }
      }
    }`,
  ready: /start worker process \d/,
  stop: 'SIGQUIT',
  reload: signal('SIGHUP'),
  reloaded: /start worker process \d/,
};

const caddy = (probes) => ({
  command: plain.caddy.command,
  config: ({ port, upstreams, folder }) => `{
    admin unix/${folder}/admin.sock
    auto_https off
  }
  http://:${port} {
    bind 127.0.0.1
    reverse_proxy ${upstreams.map(({ host }) => host).join(' ')} {
      lb_policy cookie route bench
      lb_try_duration 5s
      lb_try_interval 10ms
      fail_duration 2s
      ${probes ? `health_uri /healthz\nhealth_interval ${INTERVAL}\nhealth_timeout ${TIMEOUT}` : ''}
    }
  }`,
  ready: /serving initial configuration/,
  stop: 'SIGTERM',
  reload: ({ file, env }) =>
    promisify(execFile)(
      findProgram('caddy'),
      ['reload', '--adapter', 'caddyfile', '--config', file],
      {
        env: { ...process.env, ...env },
      },
    ),
  reloaded: 'load complete',
});

const single = (program) => (t, upstreams) => startProxyProcess(t, program, upstreams);

/** Enough to show that a peer's config works, before a reload and after. */
const RELOADS = ['left-out'];

/** A loss by one of `ours` fails the benchmark. `program` must be installed. */
export const singleProxies = (checkout) => [
  {
    name: 'Ringway',
    about: "hold: {}, keyed by the app's cookie",
    ours: true,
    quickScenes: ['kill', 'rename', 'slow', 'left-out'],
    start: single(ringway(checkout, BY_COOKIE)),
  },
  {
    name: 'Ringway/header',
    about: 'hold: {}, keyed by X-User; half logged in before the third app joined',
    ours: true,
    ...HEADER_USERS,
    quickScenes: ['calm', 'restart', 'all-503'],
    start: single(ringway(checkout, BY_HEADER)),
  },
  {
    name: 'Ringway/cookie',
    about: "hold.store: cookie, keyed by the app's cookie",
    ours: true,
    store: 'cookie',
    quickScenes: ['added', 'death'],
    start: single(ringway(checkout, { ...BY_COOKIE, ...COOKIE_STORE })),
  },
  {
    name: 'HAProxy',
    about: 'an inserted cookie, option persist, redispatch',
    program: 'haproxy',
    quickScenes: RELOADS,
    start: single(haproxy('route insert indirect nocache httponly')),
  },
  {
    name: 'HAProxy/prefix',
    about: "the same, but with the server's id put in front of the app's cookie",
    program: 'haproxy',
    quickScenes: RELOADS,
    start: single(haproxy('sid prefix')),
  },
  {
    name: 'nginx',
    about: 'a consistent hash of a cookie that it issues; it has no health checks and no names',
    program: 'nginx',
    quickScenes: RELOADS,
    start: single(nginx),
  },
  {
    name: 'Caddy',
    about: 'lb_policy cookie, with retries; it has no names',
    program: 'caddy',
    quickScenes: RELOADS,
    start: single(caddy(true)),
  },
  {
    name: 'Caddy/passive',
    about: 'the same, but it never asks /healthz',
    program: 'caddy',
    quickScenes: RELOADS,
    start: single(caddy(false)),
  },
];
