// The owner of a state folder listens on a Unix socket in it. The kernel ends that with the process,
// so a lock that is left behind refuses connections, and is known to be stale.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, closeSync, openSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, ignore, messageOf, RingwayError } from '../errors.js';

const LOCK = /^lock-[\da-f]{12}$/;
const MAX_PATH = 100;
const MAX_MESSAGE = 2 ** 20;
const PATIENCE_MS = 60_000;

/** Answers what another process asks of the folder's owner. */
export type Answerer = (question: unknown) => Promise<unknown>;

export interface Lock {
  release(): void;
}

/** Undefined if another process has the folder, and still does after `patience` milliseconds. */
export async function takeLock(
  folder: string,
  answer: Answerer,
  patience = 0,
): Promise<Lock | undefined> {
  for (const deadline = performance.now() + patience; ; await sleep(10 + 40 * Math.random())) {
    // Each shows itself before it looks for others, so two can both give way but never both stay.
    const name = `lock-${randomBytes(6).toString('hex')}`;
    const lock = await listenIn(folder, name, answer);
    let alone = false;
    try {
      alone = (await findOwner(folder, name))?.destroy() === undefined;
    } finally {
      if (!alone) lock.release();
    }
    if (alone) return lock;
    if (performance.now() >= deadline) return undefined;
  }
}

/** Undefined if the folder has no owner. A RingwayError means that it was asked, and failed. */
export async function askOwner(
  folder: string,
  question: object,
): Promise<{ answer: unknown } | undefined> {
  const socket = await findOwner(folder);
  if (!socket) return undefined;
  socket.end(JSON.stringify(question));
  const reply = await readMessage(socket).catch(() => ({ error: 'the proxy gave no answer' }));
  const { answer, error } = reply as { answer: unknown; error?: string };
  if (error !== undefined) throw new RingwayError(error);
  return { answer };
}

async function listenIn(folder: string, name: string, answer: Answerer): Promise<Lock> {
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    void readMessage(socket.unref())
      .then(answer)
      .then(
        (answer) => ({ answer }),
        (error: unknown) => ({ error: messageOf(error) }),
      )
      .then((reply) => socket.end(JSON.stringify(reply)));
  });
  server.maxConnections = 256;
  // Under another name until it listens, or it could be taken for stale.
  await once(
    inFolder(folder, `new-${name}`, (path) => server.listen({ path, exclusive: true })),
    'listening',
  );
  server.on('error', ignore).unref();
  const release = (): void => {
    server.close();
    try {
      rmSync(join(folder, name), { force: true });
    } catch {
      // It is stale now, which does no harm.
    }
  };
  try {
    chmodSync(join(folder, `new-${name}`), 0o600);
    renameSync(join(folder, `new-${name}`), join(folder, name));
  } catch (error) {
    release();
    throw error;
  }
  return { release };
}

/** Connects to a live lock. Whoever is `taking` the folder clears the stale ones away. */
async function findOwner(folder: string, taking?: string): Promise<Socket | undefined> {
  for (const name of readdirSync(folder).filter((name) => LOCK.test(name) && name !== taking)) {
    const socket = inFolder(folder, name, (path) => connect({ path })).on('error', ignore);
    try {
      await once(socket, 'connect');
      return socket;
    } catch (error) {
      if (!['ECONNREFUSED', 'ENOENT', 'ECONNRESET'].includes(codeOf(error) ?? '')) throw error;
      if (taking !== undefined) rmSync(join(folder, name), { force: true });
    }
  }
  return undefined;
}

/** A socket's path has a small limit, which Linux lets a descriptor of its folder get round. */
function inFolder<T>(folder: string, name: string, use: (path: string) => T): T {
  const path = join(folder, name);
  if (Buffer.byteLength(path) <= MAX_PATH) return use(path);
  if (process.platform !== 'linux') throw new Error('its path is too long for a socket');
  const descriptor = openSync(folder, 'r');
  try {
    return use(`/proc/self/fd/${descriptor}/${name}`);
  } finally {
    closeSync(descriptor);
  }
}

async function readMessage(socket: Socket): Promise<unknown> {
  let text = '';
  socket.setEncoding('utf8').on('error', ignore);
  socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error('the other process is silent')));
  for await (const piece of socket.iterator({ destroyOnReturn: false })) {
    text += piece as string;
    if (text.length > MAX_MESSAGE) socket.destroy(new Error('the message is too long'));
  }
  return JSON.parse(text);
}
