// HTTP/1.1 as bytes, in latin1 strings, so that tests depend on no parser that the proxy uses.
import { connect } from 'node:net';
import { until } from './wait.js';

const fieldsOf = (lines) => lines.map((line) => /^([^:]+):[ \t]*(.*?)[ \t]*$/s.exec(line).slice(1));

/** The first message in the text, or undefined until all of it is there. */
export function parseMessage(text, { bodiless = false, closed = false } = {}) {
  const end = text.indexOf('\r\n\r\n');
  if (end < 0) return undefined;
  const [line, ...lines] = text.slice(0, end).split('\r\n');
  const fields = fieldsOf(lines);
  const all = (name) => fields.filter(([n]) => n.toLowerCase() === name).map(([, value]) => value);
  const status = line.startsWith('HTTP/') ? Number(line.slice(9, 12)) : undefined;
  const message = { line, status, fields, all, get: (name) => all(name)[0], trailers: [] };
  const rest = text.slice(end + 4);

  if (bodiless || status < 200 || status === 204 || status === 304) {
    return { ...message, body: '', rest };
  }
  if (message.get('transfer-encoding') === 'chunked') {
    const chunked = parseChunks(rest);
    return chunked && { ...message, ...chunked };
  }
  const untilClose = closed ? rest.length : Infinity;
  const length = Number(message.get('content-length') ?? (status ? untilClose : 0));
  if (rest.length < length) return undefined;
  return { ...message, body: rest.slice(0, length), rest: rest.slice(length) };
}

function parseChunks(text) {
  for (let body = '', at = 0; ;) {
    const end = text.indexOf('\r\n', at);
    if (end < 0) return undefined;
    const size = parseInt(text.slice(at, end), 16);
    if (size === 0) {
      const last = text.indexOf('\r\n\r\n', end);
      if (last < 0) return undefined;
      const trailers = fieldsOf(text.slice(end, last).split('\r\n').filter(Boolean));
      return { body, trailers, rest: text.slice(last + 4) };
    }
    body += text.slice(end + 2, end + 2 + size);
    at = end + size + 4;
  }
}

export const head = (line, ...fields) => [line, ...fields, '', ''].join('\r\n');
export const get = (target, ...fields) => head(`GET ${target} HTTP/1.1`, 'Host: site', ...fields);
export const post = (target, ...fields) => head(`POST ${target} HTTP/1.1`, 'Host: site', ...fields);
export const chunk = (text) => `${text.length.toString(16)}\r\n${text}\r\n`;
export const utf8 = (text) => Buffer.from(text).toString('latin1');

export const handshake = (target, ...fields) =>
  get(
    target,
    'Connection: Upgrade',
    'Upgrade: websocket',
    'Sec-WebSocket-Version: 13',
    'Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==',
    ...fields,
  );

/** A client that writes exact bytes. */
export function rawClient(t, { url }, socket = connect(new URL(url).port, '127.0.0.1')) {
  const client = {
    socket,
    text: '',
    closed: false,
    error: undefined,
    send(bytes) {
      socket.write(bytes, 'latin1');
      return client;
    },
    /** The next answer, interim or final. */
    async answer(options) {
      const parse = () => parseMessage(client.text, { ...options, closed: client.closed });
      await until(() => client.closed || parse());
      const answer = parse();
      if (!answer) throw new Error(`closed after ${JSON.stringify(client.text.slice(0, 300))}`);
      client.text = answer.rest;
      return answer;
    },
    sees: (text) => until(() => client.text.includes(text)),
    ends: () => until(() => client.closed),
  };
  socket.setNoDelay(true).setEncoding('latin1');
  socket.on('data', (data) => (client.text += data));
  socket.on('error', (error) => (client.error = error));
  socket.on('close', () => (client.closed = true));
  t.teardown(() => socket.destroy());
  return client;
}
