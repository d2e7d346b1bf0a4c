import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import fc from 'fast-check';
import { roleOf } from '../../dist/http/field-rules.js';
import { rawRig } from '../support/proxy.js';
import { chunk, head } from '../support/wire.js';

const bytes = (min, max, options) =>
  fc.string({
    unit: fc.integer({ min, max }).map((code) => String.fromCharCode(code)),
    ...options,
  });
const text = bytes(0x20, 0xff, { maxLength: 20 }).map((value) =>
  value.replaceAll('\x7f', '\t').replace(/^[ \t]+|[ \t]+$/g, ''),
);
const name = fc.oneof(
  fc.constantFrom('Set-Cookie', 'cookie', 'ETag', 'Content-Type', 'Content-Disposition'),
  fc.stringMatching(/^[A-Za-z0-9!#$%&'*+.^_`|~-]{1,10}$/).filter((name) => !roleOf(name)),
);
const fields = fc.array(fc.tuple(name, text), { maxLength: 6 });
const pieces = fc.array(bytes(0, 0xff, { minLength: 1, maxLength: 60 }), { maxLength: 4 });
const cuts = fc.array(fc.oneof(fc.nat(20), fc.nat(500)), { maxLength: 12 });

const requests = fc.record({
  method: fc.constantFrom('GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'OPTIONS', 'PATCH', 'PROPFIND'),
  target: bytes(0x21, 0x7e).map((rest) => `/${rest}`),
  fields,
  pieces,
  chunked: fc.boolean(),
  cuts,
});
const answers = fc.record({
  interim: fc.array(fc.constantFrom(100, 102, 103), { maxLength: 2 }),
  status: fc.oneof(fc.constantFrom(200, 204, 304), fc.integer({ min: 200, max: 599 })),
  reason: text,
  fields,
  pieces,
  framing: fc.constantFrom('length', 'chunked', 'close'),
  trailers: fields,
  cuts,
});

const lines = (fields) => fields.map(([name, value]) => `${name}: ${value}`);

function frame(pieces, framing, trailers = []) {
  const body = pieces.join('');
  if (framing === 'close') return ['Connection: close', body];
  if (framing === 'length') return [`Content-Length: ${body.length}`, body];
  return ['Transfer-Encoding: chunked', pieces.map(chunk).join('') + head('0', ...lines(trailers))];
}

async function dribble(socket, message, cuts) {
  const ends = [...cuts.filter((cut) => cut < message.length), message.length].sort(
    (a, b) => a - b,
  );
  for (const [index, end] of ends.entries()) {
    socket.write(message.slice(ends[index - 1] ?? 0, end), 'latin1');
    // The proxy is in this process, and has read the piece after these turns.
    for (let turn = 0; turn < 3; turn++) await nextTurn();
  }
}

const DOCUMENTED =
  /^(host|connection|keep-alive|date|content-length|transfer-encoding|x-forwarded-\w+)$/i;
const endToEnd = (fields) => fields.filter(([name]) => !DOCUMENTED.test(name));

test('random requests and answers, split at random bytes, pass unchanged', async (t) => {
  let respond;
  const { client, upstream } = await rawRig(t, (socket) => respond(socket));

  const property = fc.asyncProperty(requests, answers, async (request, answer) => {
    const bodiless = request.method === 'HEAD' || answer.status === 204 || answer.status === 304;
    const [answerFraming, answerBody] = frame(answer.pieces, answer.framing, answer.trailers);
    const statusLine = `HTTP/1.1 ${answer.status} ${answer.reason}`;
    respond = async (socket) => {
      const interim = answer.interim
        .map((status) => head(`HTTP/1.1 ${status} Wait`, 'A: b'))
        .join('');
      const final =
        head(statusLine, ...lines(answer.fields), answerFraming) + (bodiless ? '' : answerBody);
      await dribble(socket, interim + final, answer.cuts);
      if (answer.framing === 'close') socket.end();
    };
    const line = `${request.method} ${request.target} HTTP/1.1`;
    const [framing, body] = frame(request.pieces, request.chunked ? 'chunked' : 'length');
    await dribble(
      client.socket,
      head(line, 'Host: a', ...lines(request.fields), framing) + body,
      request.cuts,
    );

    for (const status of answer.interim)
      t.like(await client.answer(), { status, fields: [['A', 'b']] });
    const got = await client.answer({ bodiless });
    const sent = upstream.requests.at(-1);
    t.deepEqual(
      [sent.line, endToEnd(sent.fields), sent.body],
      [line, request.fields, request.pieces.join('')],
    );
    t.deepEqual(
      [got.line, endToEnd(got.fields), got.body, got.trailers],
      [
        statusLine,
        answer.fields,
        bodiless ? '' : answer.pieces.join(''),
        !bodiless && answer.framing === 'chunked' ? answer.trailers : [],
      ],
    );
  });
  await fc.assert(property, { seed: 5, numRuns: 400, endOnFailure: true });
});
