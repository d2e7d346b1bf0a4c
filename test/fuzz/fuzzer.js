// Ringway may refuse what node:http takes. But what it does pass on must be a message that node:http
// sees too, with the same boundaries, however the bytes are split. And it must always come to an end.
import assert from 'node:assert/strict';
import { connect, createServer } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { Http1Requests } from '../../dist/listener/http1-requests.js';
import { proxyFor, settles } from '../support/proxy.js';
import { rawApp, serve } from '../support/servers.js';
import { mapConcurrently } from '../support/wait.js';
import { get, head, parseMessage } from '../support/wire.js';
import { answers, requests, spoilt } from './messages.js';
import { answerIn, requestsIn } from './reference.js';

const HANG_MS = 30_000;
/** On a busy machine, a head that is sent byte by byte can outlast the usual limit. */
const PATIENT = { clientHeaders: '10m', response: '10m' };
/** A spoilt message often leaves the proxy waiting, rightly, for more. */
const HASTY = { clientHeaders: '200ms', idle: '200ms', keepAlive: '200ms', response: '1s' };

async function dribble(socket, { text, cuts }) {
  const ends = [...(cuts ?? Array(text.length).keys()), text.length].sort((a, b) => a - b);
  for (const [index, end] of ends.entries()) {
    socket.write(text.slice(ends[index - 1] ?? 0, end), 'latin1');
    // The proxy is in this process, and has read the piece by then.
    for (let turn = 0; turn < 2; turn++) await nextTurn();
  }
}

/** Sends bytes to a proxy, and gives all that comes back before it closes the connection. */
function converse({ url }, message, localAddress) {
  return new Promise((resolve, reject) => {
    let [text, timer] = [''];
    const socket = connect({
      port: new URL(url).port,
      host: '127.0.0.1',
      localAddress,
      noDelay: true,
    });
    socket.once('error', reject).once('connect', async () => {
      socket.off('error', reject);
      // On a busy machine the sending alone can take long.
      await dribble(socket, message);
      if (!socket.closed) timer = setTimeout(() => reject(new Error('the proxy hangs')), HANG_MS);
    });
    socket.setEncoding('latin1').on('data', (data) => (text += data));
    socket.on('error', () => {}).on('close', () => resolve(text, clearTimeout(timer)));
  });
}

/** The listener's own reading of these pieces, with no socket. */
function readAlone(pieces) {
  const seen = [];
  const reader = new Http1Requests(
    { pause() {}, resume() {} },
    32_768,
    () => {},
    () => {},
  );
  for (const piece of pieces.filter(Boolean)) {
    reader.add(Buffer.from(piece, 'latin1'));
    for (let arrival; (arrival = reader.next());) {
      const request = { ...arrival.head, body: '' };
      seen.push(request);
      if (reader.bodyOf !== arrival.head) continue;
      reader.read({
        onBody: (data) => (request.body += data.toString('latin1')),
        onBodyEnd: (trailers) => (request.trailers = trailers),
      });
    }
  }
  reader.stop();
  // How much is read of a body that goes bad depends on where it was split.
  return seen.map((request) => (request.trailers ? request : { ...request, body: '' }));
}

/** Returns a function that plays so many cases of each kind from a seed, and counts what they came to. */
export async function startFuzzer(t) {
  const forwarded = new Map();
  const recorder = await rawApp(t, (socket, request) => {
    const [method, target] = request.line.split(' ');
    // Each case comes from an address of its own.
    forwarded
      .get(request.all('x-forwarded-for').at(-1))
      ?.push({ method, target, body: request.body });
    socket.write(
      head(
        'HTTP/1.1 204 None',
        ...(request.get('connection') === 'close' ? ['Connection: close'] : []),
      ),
    );
    if (request.get('connection') === 'close') socket.end();
  });
  const scripts = new Map();
  const scripted = createServer({ noDelay: true }, (socket) =>
    socket.once('data', (data) =>
      dribble(socket, scripts.get(String(data).split(' ')[1]) ?? { text: '' }).then(() =>
        socket.end(),
      ),
    ),
  );
  const player = await serve(t, scripted);
  const settings = { retry: { attempts: 0 }, health: { passive: { stall: '0s' } } };
  const proxies = async (upstream, more) => ({
    patient: await proxyFor(t, [upstream], { ...settings, timeouts: { ...PATIENT, ...more } }),
    hasty: await proxyFor(t, [upstream], { ...settings, timeouts: { ...HASTY, ...more } }),
  });
  const front = await proxies(recorder);
  const back = await proxies(player, { upstreamKeepAlive: '0s' });
  let cases = 0;

  async function playRequests(message, counts) {
    const { text, valid } = message;
    const whole = readAlone([text]);
    assert.deepEqual(readAlone([...text]), whole, 'byte by byte');
    for (let cut = 1; cut < text.length; cut++)
      assert.deepEqual(readAlone([text.slice(0, cut), text.slice(cut)]), whole, `split at ${cut}`);

    const address = `127.1.${(++cases >> 7) % 256}.${1 + (cases % 128)}`;
    const ours = [];
    forwarded.set(address, ours);
    const reply = await converse(valid ? front.patient : front.hasty, message, address);
    forwarded.delete(address);
    const theirs = await requestsIn(text);
    if (valid)
      assert.deepEqual(
        ours,
        theirs,
        `Ringway passed on ${JSON.stringify(ours)}, and answered ${JSON.stringify(reply)}`,
      );
    let next = 0;
    for (const request of ours) {
      const reduced = ({ target, ...rest }) => ({
        ...rest,
        target: target.replace(/^https?:\/\/[^/]*/i, ''),
      });
      next =
        theirs.findIndex(
          (one, index) => index >= next && isDeepStrictEqual(reduced(one), request),
        ) + 1;
      assert.ok(next > 0, `only Ringway sees ${JSON.stringify(request)}`);
    }
    counts[ours.length < theirs.length ? 'stricter' : 'same']++;
  }

  async function playAnswer(message, counts) {
    const path = `/${++cases}`;
    scripts.set(path, message);
    let rest = await converse(message.valid ? back.patient : back.hasty, {
      text: get(path, 'Connection: close'),
      cuts: [],
    });
    scripts.delete(path);
    let answer;
    while ((answer = parseMessage(rest))?.status < 200) ({ rest } = answer);
    const ours =
      answer && !answer.get('proxy-status')
        ? { status: answer.status, body: answer.body }
        : undefined;
    const theirs = await answerIn(message.text);
    assert.equal(answer?.rest ?? '', '', 'nothing follows an answer');
    if (ours ?? message.valid) assert.deepEqual(ours, theirs);
    counts[theirs && !ours ? 'stricter' : 'same']++;
  }

  return async (seed, numRuns) => {
    const counts = { same: 0, stricter: 0 };
    for (const [messages, play] of [
      [requests, playRequests],
      [answers, playAnswer],
    ]) {
      const explain = (message) => (error) => {
        throw new Error(`seed ${seed}, ${JSON.stringify(message)}: ${error.message}`);
      };
      await mapConcurrently(fc.sample(spoilt(messages), { seed, numRuns }), (message) =>
        play(message, counts).catch(explain(message)),
      );
    }
    for (const proxy of [front, back].flatMap(Object.values)) await settles(proxy);
    recorder.requests.length = 0;
    return counts;
  };
}
