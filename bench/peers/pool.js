// What a script around a proxy library has to bring along: a ring, health checks and a reload.
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import HashRing from 'hashring';

export const port = Number(process.argv[2]);

const down = new Set();
let hosts, ring;

function build() {
  hosts = JSON.parse(readFileSync(process.argv[3], 'utf8'));
  ring = new HashRing(
    hosts.filter((host) => !down.has(host)),
    'md5',
    { 'max cache size': 50_000 },
  );
}

function check(host) {
  const socket = connect(host.split(':')[1], '127.0.0.1');
  socket.on('connect', () => socket.destroy() && down.delete(host) && build());
  socket.on('error', () => down.has(host) || (down.add(host) && build()));
}

build();
process.on('SIGHUP', build);
setInterval(() => hosts.forEach(check), 2000);

export const upstreamFor = (headers) => ring.get(headers['x-key'] ?? '');
