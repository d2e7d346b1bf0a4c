// node upstream.js COUNT [NAME PORT]: prints the ports of that many upstreams, as JSON.
// It shares a core with the load, so it writes ready-made bytes in place of using node:http.
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { WebSocketServer } from 'ws';

const [count, name = 'app', port = 0] = process.argv.slice(2);

function answerOf(size) {
  const fields = [
    `Date: ${new Date().toUTCString()}`,
    'Keep-Alive: timeout=600',
    'Content-Type: text/plain',
    `X-App: ${name}`,
    `Content-Length: ${size}`,
  ];
  return Buffer.from(`HTTP/1.1 200 OK\r\n${fields.join('\r\n')}\r\n\r\n${'x'.repeat(size)}`);
}
const SMALL = answerOf(1024);
const SIZES = { 'GET /large': answerOf(2 ** 20), 'GET /page/': answerOf(12_000) };

const echoes = createHttpServer();
new WebSocketServer({ server: echoes }).on('connection', (socket) => {
  socket.on('error', () => {}).on('message', (data) => socket.send(data));
});

function serve(socket) {
  let text = '';
  socket.on('error', () => {});
  socket.on('data', function read(chunk) {
    text += chunk.latin1Slice();
    for (let end; (end = text.indexOf('\r\n\r\n') + 4) >= 4; text = text.slice(end)) {
      if (text.startsWith('GET /echo')) {
        socket.off('data', read).pause().unshift(Buffer.from(text, 'latin1'));
        echoes.emit('connection', socket);
        return void socket.resume();
      }
      if (text.startsWith('POST')) end += Number(/content-length: (\d+)/i.exec(text)[1]);
      if (text.length < end) return;
      socket.write(SIZES[text.slice(0, 10)] ?? SMALL);
    }
  });
}

const servers = Array.from({ length: count }, () =>
  createServer({ noDelay: true }, serve).listen({ host: '127.0.0.1', port, backlog: 4096 }),
);
await Promise.all(servers.map((server) => once(server, 'listening')));
console.log(JSON.stringify(servers.map((server) => server.address().port)));
