// What node:http makes of the same bytes. Only messages that it takes for complete are given.
import { createServer, request } from 'node:http';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';

function wire() {
  return new Duplex({ read() {}, write: (_, __, done) => done() }).on('error', () => {});
}

/** A message whose end has been parsed stays complete, whatever happens to its socket. */
function gather(message) {
  const pieces = [];
  const push = message.push.bind(message);
  message.push = (piece) => (piece ? pieces.push(Buffer.from(piece)) > 0 : push(null));
  message.on('error', () => {});
  return () => (message.complete ? Buffer.concat(pieces).toString('latin1') : undefined);
}

async function feed(socket, text) {
  await nextTurn();
  if (text !== '') socket.push(text, 'latin1');
  await nextTurn();
  socket.push(null);
  await nextTurn();
  socket.destroy();
}

export async function requestsIn(text) {
  const seen = [];
  const note = (request) => seen.push([request, gather(request)]);
  const server = createServer({ requireHostHeader: false }, note);
  server
    .on('checkContinue', note)
    .on('checkExpectation', note)
    .on('clientError', () => {});
  const socket = wire();
  server.emit('connection', socket);
  await feed(socket, text);
  return seen.flatMap(([{ method, url }, body]) =>
    body() === undefined ? [] : { method, target: url, body: body() },
  );
}

export async function answerIn(text) {
  const socket = wire();
  let answer;
  request(
    { createConnection: () => socket },
    (response) => (answer ??= [response.statusCode, gather(response)]),
  )
    .on('error', () => {})
    .end();
  await feed(socket, text);
  // These end with their heads (RFC 9112, 6.3). Early releases of Node 20 wait for a stated length.
  const body = [204, 304].includes(answer?.[0]) ? '' : answer?.[1]();
  return body === undefined ? undefined : { status: answer[0], body };
}
