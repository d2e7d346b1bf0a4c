import { join } from 'node:path';
import grpc from '@grpc/grpc-js';
import { authority } from './certificates.js';
import { launch } from './processes.js';
import { proxyFor } from './proxy.js';

const text = { write: (value) => Buffer.from(value), read: (bytes) => bytes.toString() };
const method = (path, requestStream, responseStream, { write, read } = text) => ({
  path,
  requestStream,
  responseStream,
  requestSerialize: write,
  requestDeserialize: read,
  responseSerialize: write,
  responseDeserialize: read,
});
const ECHO = {
  unary: method('/test.Echo/Unary', false, false),
  gather: method('/test.Echo/Gather', true, false),
  spell: method('/test.Echo/Spell', false, true),
  chat: method('/test.Echo/Chat', true, true),
};
export const HEALTH = {
  check: method('/grpc.health.v1.Health/Check', false, false, {
    write: Buffer.from,
    read: Buffer.from,
  }),
};

export function metadata(values) {
  const made = new grpc.Metadata();
  for (const [name, value] of Object.entries(values)) made.set(name, value);
  return made;
}

/** A server with all four kinds of call. By default each answer starts with its name. */
export async function grpcApp(t, name, handlers = {}, options = {}) {
  const server = new grpc.Server(options);
  server.addService(ECHO, {
    unary: ({ request }, done) => done(null, `${name} ${request}`),
    gather: (call, done) =>
      call.toArray().then(
        (parts) => done(null, `${name} ${parts.join('')}`),
        () => {},
      ),
    spell(call) {
      for (const letter of call.request) call.write(`${name} ${letter}`);
      call.end();
    },
    chat: (call) =>
      call.on('data', (word) => call.write(`${name} ${word}`)).on('end', () => call.end()),
    ...handlers,
  });
  const port = await new Promise((resolve, reject) =>
    server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (error, bound) =>
      error ? reject(error) : resolve(bound),
    ),
  );
  t.teardown(() => server.forceShutdown());
  return { name, server, entry: { name, url: `127.0.0.1:${port}`, protocol: 'h2' } };
}

/** One that can be killed outright. */
export async function grpcProcess(t, name) {
  const run = launch(t, process.execPath, [join(import.meta.dirname, 'grpc-app.js'), name]);
  const [entry] = await run.prints(/\{.*\}/);
  return { name, kill: run.kill, entry: JSON.parse(entry) };
}

/** How gRPC clients reach the proxy. */
export function overTls(t) {
  const { ca, issue } = authority(t);
  return { settings: { tls: issue('proxy.test').files }, ...secureWay(ca, 'proxy.test') };
}

export const secureWay = (ca, name) => ({
  credentials: grpc.credentials.createSsl(Buffer.from(ca)),
  options: { 'grpc.ssl_target_name_override': name, 'grpc.default_authority': name },
});

export const IN_CLEAR = { credentials: grpc.credentials.createInsecure() };

/** It never retries, so that whatever succeeds is the proxy's doing. */
export function clientOf(t, address, way) {
  const Client = grpc.makeGenericClientConstructor(ECHO, 'Echo');
  const client = new Client(address, way.credentials, {
    'grpc.enable_retries': 0,
    'grpc.enable_http_proxy': 0,
    ...way.options,
  });
  t.teardown(() => client.close());
  return client;
}

/** A proxy, and a client of it. */
export async function grpcRig(t, upstreams, settings, way = IN_CLEAR) {
  const proxy = await proxyFor(t, upstreams, { ...way.settings, ...settings });
  const client = clientOf(t, new URL(proxy.url).host, way);
  const keyed = (key) => metadata(key === undefined ? {} : { 'x-key': key });
  const unary = (request, key) =>
    new Promise((resolve, reject) =>
      client.unary(request, keyed(key), (error, answer) =>
        error ? reject(error) : resolve(answer),
      ),
    );
  return { proxy, client, unary, chat: (key) => client.chat(keyed(key)) };
}
