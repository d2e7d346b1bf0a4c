// Each proxy, set up as its users would for this job: one process on one core, a consistent hash of
// X-Key, keep-alive on both sides, X-Forwarded-For, no access log, and what failover it offers.
import { execFileSync } from 'node:child_process';
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { save, scratchFolder } from '../../test/support/files.js';
import { CLI } from '../../test/support/processes.js';
import { accepts, findProgram } from '../../test/support/programs.js';
import { reservePort } from '../../test/support/servers.js';
import { launchOnProxyCore } from './machine.js';

/** `cli` may be another checkout's, and so an older release's. */
export const ringway = (name, settings = {}, nodeFlags = [], cli = CLI) => ({
  name,
  speaksTls: true,
  config: ({ port, hosts, tls }) => ({
    tls: tls?.files,
    // The other proxies are let keep idle connections too, as older releases do by themselves.
    ...(cli === CLI && { timeouts: { upstreamKeepAlive: '10m' } }),
    listen: port,
    key: { header: 'X-Key' },
    upstreams: hosts,
    ...settings,
  }),
  command: ({ file }) => [process.execPath, ...nodeFlags, cli, 'start', '-c', file],
});

const script = (name, file) => ({
  name,
  config: ({ hosts }) => JSON.stringify(hosts),
  command: (setup) => [
    process.execPath,
    join(import.meta.dirname, '../peers', file),
    setup.port,
    setup.file,
  ],
});

export const NGINX_TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
  .map((kind) => `${kind}_temp_path ${kind};`)
  .join(' ');

export const nginx = {
  name: 'nginx',
  program: 'nginx',
  speaksTls: true,
  config: ({ port, hosts, tls }) => `
    daemon off; pid nginx.pid; worker_processes 1; worker_rlimit_nofile 16384;
    events { worker_connections 8192; }
    http {
      access_log off; keepalive_requests 100000000;
      ${NGINX_TEMP_PATHS}
      map $http_upgrade $hop { default upgrade; '' ''; }
      upstream pool {
        hash $http_x_key consistent;
        ${hosts.map((host) => `server ${host} max_fails=3 fail_timeout=2s;`).join('\n')}
        keepalive 2048; keepalive_requests 100000000;
      }
      server {
        listen 127.0.0.1:${port} backlog=4096 ${tls ? 'ssl http2' : ''};
        ${tls ? `ssl_certificate ${tls.files.cert}; ssl_certificate_key ${tls.files.key};` : ''}
        location / {
          proxy_pass http://pool; proxy_http_version 1.1;
          proxy_buffers 16 64k; proxy_max_temp_file_size 0;
          proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $hop;
          proxy_set_header Host $http_host; proxy_set_header X-Forwarded-For $remote_addr;
        }
      }
    }`,
  command: ({ file, folder }) => [findProgram('nginx'), '-p', folder, '-e', 'stderr', '-c', file],
};

export const haproxy = {
  name: 'HAProxy',
  program: 'haproxy',
  config: ({ port, hosts }) => `
global
  nbthread 1
  maxconn 4096
defaults
  mode http
  timeout connect 2s
  timeout client 75s
  timeout server 60s
listen pool
  bind 127.0.0.1:${port}
  balance hdr(x-key)
  hash-type consistent
  http-reuse always
  option forwardfor
  option idle-close-on-response
  retries 2
  option redispatch 1
  retry-on conn-failure empty-response
${hosts.map((host, index) => `  server s${index} ${host} id ${index + 1} weight 100 check inter 2s fall 2 rise 2`).join('\n')}
`,
  command: ({ file }) => [findProgram('haproxy'), '-W', '-db', '-f', file],
  reload: ({ run }) => run.child.kill('SIGUSR2'),
};

export const caddy = {
  name: 'Caddy',
  program: 'caddy',
  config: ({ port, hosts, folder }) => `{
    admin unix/${folder}/admin.sock
    auto_https off
  }
  http://:${port} {
    bind 127.0.0.1
    reverse_proxy ${hosts.join(' ')} {
      lb_policy header X-Key
      lb_try_duration 2s
      lb_try_interval 10ms
      fail_duration 2s
      health_uri /
      health_interval 2s
      transport http {
        keepalive_idle_conns 4096
        keepalive_idle_conns_per_host 2048
      }
    }
  }`,
  command: ({ file }) => [findProgram('caddy'), 'run', '--adapter', 'caddyfile', '--config', file],
  reload: ({ file, env }) =>
    execFileSync(findProgram('caddy'), ['reload', '--adapter', 'caddyfile', '--config', file], {
      env: { ...process.env, ...env },
      stdio: 'pipe',
    }),
};

/** Not a product: the least that a proxy on node:http and undici can do. */
export const BARE = script('bare forwarder', 'bare.js');

export function installedProxies() {
  return installed([
    ringway('Ringway'),
    script('http-proxy', 'http-proxy.js'),
    script('Fastify', 'fastify.js'),
    caddy,
    haproxy,
    nginx,
  ]);
}

export function installed(all) {
  const missing = all.filter(({ program }) => program && !findProgram(program));
  if (missing.length > 0)
    console.log(`Left out, as not installed: ${missing.map(({ name }) => name).join(', ')}`);
  return all.filter((contender) => !missing.includes(contender));
}

/** The environment in which a proxy keeps all its files in this folder. */
export const confinedTo = (folder) => ({
  XDG_CONFIG_HOME: folder,
  XDG_DATA_HOME: folder,
  XDG_STATE_HOME: folder,
  STATE_DIRECTORY: undefined,
  // Extra certificates, if this machine names any, would add to the time that Node takes to start.
  NODE_EXTRA_CA_CERTS: undefined,
});

export async function startContender(t, contender, ports, tls) {
  const folder = scratchFolder(t);
  chmodSync(folder, 0o755); // Started by root, nginx works as another user.
  const env = confinedTo(folder);
  const setup = { folder, env, tls, file: join(folder, 'config'), port: await reservePort() };
  const write = (ports) =>
    save(
      setup.file,
      contender.config({ ...setup, hosts: ports.map((port) => `127.0.0.1:${port}`) }),
    );
  write(ports);
  const [command, ...args] = contender.command(setup);
  const started = performance.now();
  const run = launchOnProxyCore(t, command, args, { env });
  t.teardown(() => run.kill('SIGTERM')); // So that a master process ends its worker.
  await accepts(setup.port).catch(() =>
    Promise.reject(new Error(`${contender.name} did not start:\n${run.stderr}`)),
  );
  return Object.assign(run, {
    name: contender.name,
    url: `${tls ? 'https' : 'http'}://127.0.0.1:${setup.port}`,
    startMs: performance.now() - started,
    reload(ports) {
      write(ports);
      if (contender.reload) contender.reload({ ...setup, run });
      else run.child.kill('SIGHUP');
    },
  });
}
