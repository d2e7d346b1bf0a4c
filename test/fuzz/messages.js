// Valid HTTP/1 messages as latin1 text, and ways to spoil them.
import fc from 'fast-check';
import { chunk, head } from '../support/wire.js';

const SMUGGLED = head('GET /smuggled HTTP/1.1', 'Host: a');
const piece = fc.oneof(
  fc.string({ unit: 'binary-ascii', minLength: 1, maxLength: 12 }),
  fc.constantFrom('\r\n', '0\r\n\r\n', '\xff\x00', SMUGGLED, head('HTTP/1.1 200 OK')),
);
const fields = fc.subarray([
  'Accept: */*',
  'X-Empty:',
  'X-Pad: \t a b \t',
  'X-Name: \xe9',
  'Trailer: Sum',
  'TE: trailers',
  'Keep-Alive: timeout=5',
]);
const body = (...framings) =>
  fc.record({
    framing: fc.constantFrom(...framings),
    pieces: fc.array(piece, { maxLength: 3 }),
    extension: fc.constantFrom('', ';a=b', ';a="b;c"'),
    trailers: fc.subarray(['Sum: 1', 'Other:']),
  });

function frame({ framing, pieces, extension, trailers }) {
  const text = pieces.join('');
  if (framing === 'none') return [[], ''];
  if (framing === 'close') return [[], text];
  if (framing === 'length') return [[`Content-Length: ${text.length}`], text];
  const chunks = pieces.map((one) => chunk(one).replace('\r\n', `${extension}\r\n`));
  return [['Transfer-Encoding: chunked'], chunks.join('') + head('0', ...trailers)];
}

/** One to three pipelined requests, and one more that closes the connection. */
export const requests = fc
  .array(
    fc.tuple(
      fc.constantFrom('GET', 'POST', 'PUT', 'HEAD', 'DELETE'),
      fields,
      body('none', 'length', 'chunked'),
      fc.constantFrom('', '', '\r\n'),
    ),
    { minLength: 1, maxLength: 3 },
  )
  .map((all) => {
    const texts = all.map(([method, fields, content, before], index) => {
      const [framing, text] = frame(content);
      return before + head(`${method} /${index} HTTP/1.1`, 'Host: a', ...fields, ...framing) + text;
    });
    return texts.join('') + head('GET /last HTTP/1.1', 'Host: a', 'Connection: close');
  });

export const answers = fc
  .tuple(
    fc.subarray([100, 103]),
    fc.constantFrom(200, 200, 404, 204, 304),
    fields,
    body('length', 'chunked', 'close'),
  )
  .map(([interim, status, fields, content]) => {
    const [framing, text] = frame(content);
    const before = interim.map((code) => head(`HTTP/1.1 ${code} Wait`)).join('');
    return (
      before +
      head(`HTTP/1.1 ${status} Fine`, ...fields, ...framing) +
      (status % 100 === 4 && status < 400 ? '' : text)
    );
  });

const SNIPPETS = [
  ...[
    '\r',
    '\n',
    '\r\n',
    ' ',
    '\t',
    '\0',
    '\x0b',
    '\x7f',
    '\xff',
    ':',
    ';',
    ',',
    '"',
    '0',
    '1',
    'f',
    '-',
    '+',
    '0x',
    '\r\n\r\n',
    '\r\n ',
  ],
  ...[
    'chunked',
    ', chunked',
    'identity',
    'HTTP/1.0',
    'RTSP',
    '9'.repeat(20),
    '0\r\n\r\n',
    SMUGGLED,
  ],
];
const LINES = [
  ...['0', '5', '05', '5, 5', '-1', ' 5\t', ''].map((value) => `Content-Length: ${value}`),
  ...[
    'chunked',
    'Chunked ',
    'chunked\t',
    'identity',
    'gzip, chunked',
    'chunked, gzip',
    'xchunked',
    '',
  ].map((value) => `Transfer-Encoding: ${value}`),
  ...[
    'Content_Length: 5',
    'Transfer-Encoding : chunked',
    'Connection: close',
    'Connection: content-length, transfer-encoding',
    'Proxy-Connection: close',
    'Expect: 100-continue',
    'Host: b',
  ],
];

const mutation = fc.record({
  kind: fc.constantFrom(
    'insert',
    'insertAtLineEnd',
    'replace',
    'delete',
    'addLine',
    'addLine',
    'repeatLine',
    'truncate',
  ),
  place: fc.noBias(fc.nat(100_000)),
  snippet: fc.noBias(fc.constantFrom(...SNIPPETS)),
  line: fc.noBias(fc.constantFrom(...LINES)),
});

function mutate(text, { kind, place, snippet, line }) {
  const at = place % (text.length + 1);
  const end = text.includes('\r\n', at) ? text.indexOf('\r\n', at) : text.length;
  const splice = (from, to, inserted) => text.slice(0, from) + inserted + text.slice(to);
  return {
    insert: () => splice(at, at, snippet),
    insertAtLineEnd: () => splice(end, end, snippet),
    replace: () => splice(at, at + snippet.length, snippet),
    delete: () => splice(at, at + 1 + (place % 3), ''),
    addLine: () => splice(end, end, `\r\n${line}`),
    repeatLine: () =>
      splice(end, end, text.slice(Math.max(0, text.lastIndexOf('\r\n', end - 1)), end)),
    truncate: () => text.slice(0, at),
  }[kind]();
}

/** `cuts` are where it is split on its way, or null for at every byte. */
export const spoilt = (messages) =>
  fc
    .tuple(
      fc.noBias(messages),
      fc.noBias(fc.array(mutation, { maxLength: 3 })),
      fc.option(fc.array(fc.nat(400), { maxLength: 5 }), { freq: 8 }),
    )
    .map(([valid, mutations, cuts]) => ({
      text: mutations.reduce(mutate, valid),
      valid: mutations.length === 0,
      cuts,
    }));
