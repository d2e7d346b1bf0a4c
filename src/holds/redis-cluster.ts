import { setTimeout as sleep } from 'node:timers/promises';
import { formatHostPort, type HostPort } from '../config/addresses.js';
import { ignore, messageOf } from '../errors.js';
import {
  type Access,
  type FaultListener,
  inTime,
  type Link,
  type LinkSource,
  serverLink,
} from './redis-link.js';

const POLL_MS = 1000;
const MAX_REDIRECTS = 5;
const MAX_REMEMBERED = 5;

/**
 * Links to a Redis Cluster. The library's `createCluster` waits for ever for a silent node, leaves
 * that socket open when it is destroyed, and drops calls and messages when a master steps down.
 */
export class Cluster implements LinkSource {
  readonly #roots: readonly HostPort[];
  readonly #access: Access;
  /** The masters that were last met, which are a way in when the configured nodes have failed. */
  readonly #remembered = new Map<string, HostPort>();

  constructor(roots: readonly HostPort[], access: Access) {
    this.#roots = roots;
    this.#access = access;
  }

  createLink(onFault: FaultListener): Link {
    const ways = [...this.#roots, ...this.#remembered.values()];
    return new ClusterLink(ways, this.#access, onFault, (master) => {
      this.#remembered.delete(formatHostPort(master));
      this.#remembered.set(formatHostPort(master), master);
      const [oldest] = this.#remembered.keys();
      if (this.#remembered.size > MAX_REMEMBERED) this.#remembered.delete(oldest!);
    });
  }

  close(): void {
    this.#remembered.clear();
  }
}

interface Node {
  readonly address: HostPort;
  readonly link: Link;
  readonly connected: Promise<unknown>;
}

/** We use few keys, so it needs no map of the slots: it learns where each is by being redirected. */
class ClusterLink implements Link {
  readonly #ways: readonly HostPort[];
  readonly #access: Access;
  readonly #onFault: FaultListener;
  readonly #onMaster: (master: HostPort) => void;
  readonly #nodes = new Map<string, Node>();
  /** By the first key of each shard, and of the replicas' board. */
  readonly #owners = new Map<string, Node>();
  /** Brings the messages, which a Cluster sends to every node, and is asked where no owner is known. */
  #entry: Node | undefined;
  #destroyed = false;

  constructor(
    ways: readonly HostPort[],
    access: Access,
    onFault: FaultListener,
    onMaster: (master: HostPort) => void,
  ) {
    this.#ways = ways;
    this.#access = access;
    this.#onFault = onFault;
    this.#onMaster = onMaster;
  }

  async connect(): Promise<void> {
    const entry = await Promise.any(
      this.#ways.map(async (way) => this.#check(this.#nodeAt(way))),
    ).catch((failure: unknown) => {
      const errors = (failure as AggregateError).errors as Error[];
      // What a node has said tells more than that another is away.
      throw errors.find((error) => !('code' in error)) ?? errors[0]!;
    });
    this.#entry = entry;
    for (const node of this.#nodes.values()) if (node !== entry) this.#drop(node);
    this.#watch(entry).catch(this.#onFault);
  }

  async send(key: string, command: string[]): Promise<unknown> {
    let node = this.#owners.get(key) ?? this.#entry!;
    for (let redirects = 0, asking = false; ; redirects++) {
      try {
        await node.connected;
        if (asking) node.link.send(key, ['ASKING']).catch(ignore);
        return await node.link.send(key, command);
      } catch (error) {
        const [, kind, host, port] = /^(MOVED|ASK) \d+ (\S*):(\d+)$/.exec(messageOf(error)) ?? [];
        if (!kind || redirects === MAX_REDIRECTS) throw error;
        // No host means the same one, by cluster-preferred-endpoint-type unknown-endpoint.
        node = this.#nodeAt({ host: host || node.address.host, port: Number(port) });
        asking = kind === 'ASK';
        if (asking) continue;
        this.#owners.set(key, node);
        this.#onMaster(node.address);
      }
    }
  }

  subscribe(channel: string, listener: (message: string) => void): Promise<unknown> {
    return this.#entry!.link.subscribe(channel, listener);
  }

  destroy(): void {
    this.#destroyed = true;
    for (const node of this.#nodes.values()) this.#drop(node);
  }

  async #check(node: Node): Promise<Node> {
    await node.connected;
    const info = await node.link.send('', ['CLUSTER', 'INFO']);
    if (!String(info).includes('cluster_state:ok')) throw new Error('the Cluster is down');
    return node;
  }

  /** It may own none of our keys, and then no call would show that its messages have stopped. */
  async #watch(entry: Node): Promise<void> {
    while (!this.#destroyed) {
      await inTime(this.#check(entry));
      const used = new Set([entry, ...this.#owners.values()]);
      const unused = [...this.#nodes.values()].filter((node) => !used.has(node));
      await sleep(POLL_MS, undefined, { ref: false });
      const owners = new Set(this.#owners.values());
      for (const node of unused) if (!owners.has(node)) this.#drop(node);
    }
  }

  #nodeAt(address: HostPort): Node {
    if (this.#destroyed) throw new Error('closed');
    const known = this.#nodes.get(formatHostPort(address));
    if (known) return known;
    const fail = (error: unknown): void => {
      this.#drop(node);
      if (node === this.#entry) this.#onFault(error);
    };
    const link = serverLink(address, this.#access, fail);
    const node: Node = { address, link, connected: link.connect() };
    node.connected.catch(fail);
    this.#nodes.set(formatHostPort(address), node);
    return node;
  }

  #drop(node: Node): void {
    const name = formatHostPort(node.address);
    if (this.#nodes.get(name) === node) this.#nodes.delete(name);
    for (const [key, owner] of this.#owners) if (owner === node) this.#owners.delete(key);
    node.link.destroy();
  }
}
