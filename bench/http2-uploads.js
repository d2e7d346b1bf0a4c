// Six uploads of 1 MB on one HTTP/2 connection, with 50 ms of round trip before the proxy.
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { authority } from '../test/support/certificates.js';
import { proxyProcess } from '../test/support/processes.js';
import { app, serve } from '../test/support/servers.js';
import { withTeardown } from '../test/support/teardown.js';
import { median, printTable, readOptions } from './support/report.js';

const ROUND_TRIP_MS = 50;
const UPLOADS = 6;
const BODY = Buffer.alloc(1_000_000);

function delay(from, to) {
  const later = (step) => setTimeout(step, ROUND_TRIP_MS / 2);
  from.on('data', (chunk) => later(() => to.write(chunk)));
  from.on('error', () => {}).on('close', () => later(() => to.destroy()));
}

/** Seconds from the first byte of the uploads to the last answer, on a new connection. */
async function timeUploads(port, ca) {
  const session = connectHttp2(`https://127.0.0.1:${port}`, { ca });
  await once(session, 'remoteSettings');
  const start = performance.now();
  const upload = () => text(session.request({ ':method': 'POST' }).end(BODY));
  const sizes = await Promise.all(Array.from({ length: UPLOADS }, upload));
  const seconds = (performance.now() - start) / 1000;
  session.destroy();
  if (sizes.some((size) => Number(size) !== BODY.length)) throw new Error(`it got ${sizes}`);
  return seconds;
}

const { quick } = readOptions();
await withTeardown(async (t) => {
  const { ca, issue } = authority(t);
  const upstream = await app(t, 'app', async (request, response) =>
    response.end(`${(await text(request)).length}`),
  );
  const proxy = await proxyProcess(t, [upstream], { tls: issue('127.0.0.1').files });
  const network = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: new URL(proxy.url).port, noDelay: true });
    delay(near, far);
    delay(far, near);
  });
  const { port } = await serve(t, network);
  const times = [];
  for (let run = 0; run < (quick ? 1 : 5); run++) times.push(await timeUploads(port, ca));
  printTable(`${UPLOADS} uploads of 1 MB with ${ROUND_TRIP_MS} ms of round trip, in seconds`, [
    ['least', 'median', 'most'],
    [Math.min(...times), median(times), Math.max(...times)].map((time) => time.toFixed(2)),
  ]);
});
