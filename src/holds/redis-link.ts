import { hash } from 'node:crypto';
import { RedisClient } from '@redis/client';
import type { HostPort } from '../config/addresses.js';
import type { RedisAddress } from '../config/store-address.js';
import type { ClientTls } from '../config/tls.js';
import { messageOf } from '../errors.js';
import { within } from '../system/timer.js';
import { tlsOptions } from '../upstream/dialer.js';

export const CONNECT_MS = 2000;
const RESUBSCRIBE_MS = 200;

/** A way to Redis, however that is arranged. It never reconnects: after a fault a new one is made. */
export interface Link {
  connect(): Promise<unknown>;
  /** `key` says which node of a Cluster the command is for. */
  send(key: string, command: string[]): Promise<unknown>;
  subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
  /** Fails every call that is waiting. */
  destroy(): void;
}

export type FaultListener = (error: unknown) => void;

/** Makes links, and keeps what has been learned of the servers from one to the next. */
export interface LinkSource {
  createLink(onFault: FaultListener): Link;
  close(): void;
}

/** What a server asks of those who connect. */
export interface Access extends Pick<
  RedisAddress,
  'secure' | 'username' | 'password' | 'database'
> {
  readonly tls: ClientTls | null;
}

// RESP 3 lets one connection both subscribe and ask. `createClient` would build its class of some
// hundred commands again for each new address, while requests wait.
const createClient = RedisClient.factory({ RESP: 3 });

/** One connection to one server. */
export function serverLink(
  { host, port }: HostPort,
  { secure, tls, username, password, database }: Access,
  onFault: FaultListener,
): Link {
  const socket = { host, port, reconnectStrategy: false, connectTimeout: CONNECT_MS } as const;
  const client = createClient({
    username,
    password,
    database,
    socket: secure ? { ...socket, ...tlsOptions(host, tls), tls: true } : socket,
    disableOfflineQueue: true,
    maintNotifications: 'disabled',
  }).on('error', onFault);

  // Redis 8 takes no subscriber while it is full. The holds that it has are of use meanwhile.
  async function subscribe(channel: string, listener: (message: string) => void): Promise<void> {
    try {
      await client.subscribe(channel, listener);
    } catch (error) {
      if (!messageOf(error).startsWith('OOM ')) throw error;
      setTimeout(() => {
        if (client.isOpen) subscribe(channel, listener).catch(onFault);
      }, RESUBSCRIBE_MS).unref();
    }
  }

  return {
    connect: () => client.connect(),
    send: (_, command) => client.sendCommand(command),
    subscribe,
    destroy() {
      if (client.isOpen) client.destroy();
    },
  };
}

/** A server that is frozen or cut off refuses nothing, and only stays silent. */
export async function inTime<T>(question: Promise<T>, patience = CONNECT_MS): Promise<T> {
  const answered = await within(
    patience,
    question.then((answer) => ({ answer })),
  );
  if (!answered) throw new Error(`no answer in ${patience}ms`);
  return answered.answer;
}

const digests = new Map<string, string>();

/** Runs a script by its digest, and gives it to a Redis that has forgotten it or never had it. */
export async function runScript(
  link: Link,
  script: string,
  keys: readonly string[],
  values: readonly string[],
): Promise<unknown> {
  const digest = digests.get(script) ?? hash('sha1', script);
  digests.set(script, digest);
  const rest = [`${keys.length}`, ...keys, ...values];
  for (let command = ['EVALSHA', digest]; ;) {
    try {
      return await link.send(keys[0]!, [...command, ...rest]);
    } catch (error) {
      const [code] = messageOf(error).split(' ');
      if (code === 'NOSCRIPT') command = ['EVAL', script];
      // An ACL may allow only the other way of loading it.
      else if (code === 'NOPERM' && command[0] === 'EVAL' && /'eval'/.test(messageOf(error))) {
        await link.send(keys[0]!, ['SCRIPT', 'LOAD', script]);
        command = ['EVALSHA', digest];
      } else throw error;
    }
  }
}
