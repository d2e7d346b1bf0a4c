import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, createCluster, createSentinel } from '@redis/client';
import type { Config } from '../config/schema.js';
import { parseRedisAddress, type RedisAddress } from '../config/store-address.js';
import { ignore, messageOf } from '../errors.js';
import { tlsOptions } from '../upstream/dialer.js';

export type RedisSettings = Pick<NonNullable<Config['hold']>, 'store' | 'tls' | 'sentinelPassword'>;

export const CONNECT_MS = 2000;
const MIGRATION_WAIT_MS = 5;

/** A way to Redis, however that is arranged. It never reconnects: after a fault a new one is made. */
export interface Link {
  readonly isOpen: boolean;
  connect(): Promise<unknown>;
  /** `key` says which node of a Cluster the command is for. */
  send(key: string, command: string[]): Promise<unknown>;
  subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
  destroy(): void;
}

export function createLink(settings: RedisSettings, onFault: (error: unknown) => void): Link {
  const address = parseRedisAddress(settings.store);
  return { single, sentinel, cluster }[address.kind](address, settings, onFault);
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
      }
      // Its keys are on their way to another node.
      else if (code === 'TRYAGAIN' && link.isOpen) await sleep(MIGRATION_WAIT_MS);
      else throw error;
    }
  }
}

type Create = (
  address: RedisAddress,
  settings: RedisSettings,
  onFault: (error: unknown) => void,
) => Link;

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- too generic to name
function nodeOptions({ secure, nodes, username, password }: RedisAddress, { tls }: RedisSettings) {
  const socket = { reconnectStrategy: false, connectTimeout: CONNECT_MS } as const;
  return {
    username,
    password,
    socket: secure ? { ...socket, ...tlsOptions(nodes[0]!.host, tls), tls: true as const } : socket,
    disableOfflineQueue: true,
    maintNotifications: 'disabled' as const,
  };
}

const single: Create = (address, settings, onFault) => {
  const options = nodeOptions(address, settings);
  const client = createClient({
    ...options,
    RESP: 3, // Lets one connection both subscribe and ask.
    socket: { ...options.socket, ...address.nodes[0]! },
    database: address.database,
  }).on('error', onFault);
  return {
    get isOpen() {
      return client.isOpen;
    },
    connect: () => client.connect(),
    send: (_, command) => client.sendCommand(command),
    subscribe: (channel, listener) => client.subscribe(channel, listener),
    destroy() {
      if (client.isOpen) client.destroy();
    },
  };
};

const sentinel: Create = (address, settings, onFault) => {
  const options = nodeOptions(address, settings);
  const client = createSentinel({
    name: address.master!,
    RESP: 3,
    sentinelRootNodes: [...address.nodes],
    nodeClientOptions: { ...options, database: address.database },
    sentinelClientOptions: {
      ...options,
      username: undefined,
      password: settings.sentinelPassword ?? undefined,
    },
    maxCommandRediscovers: 0,
    reserveClient: true,
  });
  // One Sentinel that is away is no fault, and a master that is shows in the next call.
  client.on('error', ignore).on('topology-change', ({ type }: { type: string }) => {
    if (type === 'MASTER_CHANGE' && client.isReady) onFault(new Error('the master has changed'));
  });
  return {
    get isOpen() {
      return client.isOpen;
    },
    connect: () => client.connect(),
    send: (_, command) => client.sendCommand(false, command),
    subscribe: (channel, listener) => client.subscribe(channel, listener),
    destroy: () => void client.destroy().catch(ignore),
  };
};

const cluster: Create = (address, settings, onFault) => {
  const options = nodeOptions(address, settings);
  const client = createCluster({
    RESP: 3,
    rootNodes: address.nodes.map((node) => ({ socket: { ...options.socket, ...node } })),
    defaults: options,
    minimizeConnections: true, // Or it would wait for nodes that have failed.
  });
  // While it connects, a node that is away only means that the next is tried.
  client.on('error', ignore).on('node-error', (error) => client.isReady && onFault(error));
  return {
    get isOpen() {
      return client.isOpen;
    },
    connect: () => client.connect(),
    send: (key, command) => client.sendCommand(key, false, command),
    subscribe: (channel, listener) => client.subscribe(channel, listener),
    destroy() {
      if (client.isOpen) client.destroy();
    },
  };
};
