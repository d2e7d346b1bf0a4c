// No header rules, timeouts, retries, health or counts, and a plain modulo for a hash.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { Client } from 'undici';
import { murmur3 } from '../../dist/placement/hashes.js';

const [port, file] = process.argv.slice(2);
const pools = JSON.parse(readFileSync(file, 'utf8')).map((host) => ({ host, idle: [] }));

createServer((request, response) => {
  const { host, idle } = pools[(murmur3(request.headers['x-key'] ?? '') >>> 0) % pools.length];
  const client = idle.pop() ?? new Client(`http://${host}`, { headersTimeout: 0, bodyTimeout: 0 });
  const { method, url: path, rawHeaders: headers } = request;
  let resume;
  client.dispatch(
    { method, path, headers, body: method === 'GET' ? null : request },
    {
      onConnect() {},
      onHeaders(status, raw, resumeAnswer) {
        resume = resumeAnswer;
        response.writeHead(
          status,
          raw.map((bytes) => bytes.toString('latin1')),
        );
      },
      onData: (chunk) =>
        response.write(chunk) ||
        response.destroyed ||
        !response.once('drain', () => process.nextTick(resume)),
      onComplete() {
        idle.push(client);
        response.end();
      },
      onError: () => response.destroy(),
    },
  );
}).listen({ host: '127.0.0.1', port, backlog: 4096 });
