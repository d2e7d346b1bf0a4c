import { createSocket } from 'node:dgram';
import { once } from 'node:events';

const TYPES = { 1: 'A', 28: 'AAAA', 33: 'SRV' };
const CODES = { SERVFAIL: 2, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5 };

const words = (...numbers) => Buffer.from(numbers.flatMap((number) => [number >> 8, number & 255]));
const labels = (name) => name.split('.').filter(Boolean);
const encode = (name) =>
  Buffer.from([...labels(name).flatMap((label) => [label.length, ...Buffer.from(label)]), 0]);
const DATA = {
  A: (address) => Buffer.from(address.split('.').map(Number)),
  SRV: ([target, port, priority = 0, weight = 1]) =>
    Buffer.concat([words(priority, weight, port), encode(target)]),
};

/**
 * A DNS server that can fail in ways that dnsmasq cannot. Its `zone` gives for each name either a
 * fault (a key of CODES, or 'silence'), or the records or fault of each type. `*` is any other name.
 * Answers wait for its `gate`, if it is given one.
 */
export async function nameServer(t, zone) {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  t.teardown(() => socket.close());
  const server = { zone, asked: [], address: `127.0.0.1:${socket.address().port}` };

  socket.on('message', async (query, { port, address }) => {
    const parts = [];
    let at = 12;
    for (; query[at] > 0; at += query[at] + 1)
      parts.push(query.toString('latin1', at + 1, at + 1 + query[at]));
    const [name, type] = [parts.join('.').toLowerCase(), query.readUInt16BE(at + 1)];
    server.asked.push(name);
    const entry = server.zone[name] ?? server.zone['*'] ?? 'NXDOMAIN';
    const found = typeof entry === 'string' ? entry : (entry[TYPES[type]] ?? []);
    if (found === 'silence') return;
    if (server.gate) await server.gate;

    const [code, records] = typeof found === 'string' ? [CODES[found], []] : [0, found];
    const head = words(query.readUInt16BE(0), 0x8580 | code, 1, records.length, 0, 0);
    const answers = records
      .map(DATA[TYPES[type]] ?? String)
      .flatMap((data) => [words(0xc00c, type, 1, 0, 0, data.length), data]);
    socket.send(Buffer.concat([head, query.subarray(12, at + 5), ...answers]), port, address);
  });
  return server;
}
