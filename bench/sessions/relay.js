// A stretch of network before one app. It has a thread of its own, so that it can stand still.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

const BACKLOG = 16;

export async function startRelay(t, port, target) {
  const worker = new Worker(import.meta.filename, { workerData: { port, target } });
  t.teardown(() => worker.terminate());
  await once(worker, 'message');
  return {
    host: `127.0.0.1:${port}`,
    /** Ends its connections, and for a time new ones are 'refused' or 'dropped'. */
    async cut(how, milliseconds) {
      worker.postMessage({ how, milliseconds });
      await once(worker, 'message');
      // Linux drops attempts to connect while a listener's backlog is full.
      const plugs = Array.from({ length: how === 'dropped' ? BACKLOG + 1 : 0 }, () =>
        connect(port, '127.0.0.1').on('error', () => {}),
      );
      await once(worker, 'message');
      for (const plug of plugs) plug.destroy();
    },
  };
}

async function relay({ port, target }) {
  const [host, targetPort] = target.split(':');
  const sockets = new Set();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    const onward = connect({ host, port: targetPort, noDelay: true });
    pipeline(socket, onward, socket, () => sockets.delete(socket));
  });
  const listen = () =>
    once(server.listen({ host: '127.0.0.1', port, backlog: BACKLOG }), 'listening');

  parentPort.on('message', async ({ how, milliseconds }) => {
    if (how === 'refused') server.close();
    for (const socket of sockets) socket.destroy();
    parentPort.postMessage('cut');
    if (how === 'refused') await sleep(milliseconds).then(listen);
    else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
    parentPort.postMessage('mended');
  });
  await listen();
  parentPort.postMessage('ready');
}

if (!isMainThread) await relay(workerData);
