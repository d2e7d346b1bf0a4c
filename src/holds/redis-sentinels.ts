import { setTimeout as sleep } from 'node:timers/promises';
import { formatHostPort, type HostPort } from '../config/addresses.js';
import { codeOf, ignore, messageOf } from '../errors.js';
import {
  type Access,
  type FaultListener,
  inTime,
  type Link,
  type LinkSource,
  serverLink,
} from './redis-link.js';

const POLL_MS = 1000;

/** Where one Sentinel says that the master is. Each failover raises the epoch. */
interface View extends HostPort {
  readonly epoch: number;
}

/**
 * Links to the master that the Sentinels name. It listens to all of them at once, so that none can
 * hold it up and all replicas change masters together. The library's `createSentinel` waits for
 * ever for a silent Sentinel, and cannot be destroyed meanwhile.
 */
export class Sentinels implements LinkSource {
  readonly #nodes: readonly HostPort[];
  readonly #name: string;
  readonly #access: Access;
  readonly #password: string | undefined;
  readonly #links = new Set<Link>();
  readonly #views = new Map<HostPort, View>();
  readonly #failures = new Map<HostPort, unknown>();
  /** It outlasts the views, since a master needs no Sentinel to go on working. */
  #master: HostPort | undefined;
  /** Resolves once a master is known, or each Sentinel has failed to name one. */
  #asked: Promise<void> | undefined;
  #onAsked = ignore;
  #onChange: FaultListener = ignore;
  #closed = false;

  /** `access` is the master's, and `password` the Sentinels' own. */
  constructor(nodes: readonly HostPort[], name: string, access: Access, password?: string) {
    this.#nodes = nodes;
    this.#name = name;
    this.#access = access;
    this.#password = password;
  }

  createLink(onFault: FaultListener): Link {
    let link: Link | undefined;
    let destroyed = false;
    return {
      connect: async () => {
        await (this.#asked ??= this.#start());
        if (destroyed) throw new Error('closed');
        if (!this.#master) throw new Error(`no Sentinel names the master: ${this.#causes()}`);
        this.#onChange = onFault;
        await (link = serverLink(this.#master, this.#access, onFault)).connect();
      },
      send: (key, command) => link!.send(key, command),
      subscribe: (channel, listener) => link!.subscribe(channel, listener),
      destroy() {
        destroyed = true;
        link?.destroy();
      },
    };
  }

  close(): void {
    this.#closed = true;
    this.#onAsked();
    for (const link of this.#links) link.destroy();
  }

  #start(): Promise<void> {
    return new Promise((resolve) => {
      this.#onAsked = resolve;
      for (const node of this.#nodes) void this.#watch(node);
    });
  }

  #causes(): string {
    const causes = [...this.#failures.values()].map((error) => codeOf(error) ?? messageOf(error));
    return [...new Set(causes)].join('; ');
  }

  async #watch(node: HostPort): Promise<void> {
    const access = { ...this.#access, username: undefined, password: this.#password, database: 0 };
    for (; !this.#closed; await sleep(POLL_MS, undefined, { ref: false })) {
      const link = serverLink(node, access, ignore);
      this.#links.add(link);
      try {
        await inTime(this.#listen(node, link));
        for (; ; await sleep(POLL_MS, undefined, { ref: false }))
          this.#note(node, await inTime(this.#ask(link)));
      } catch (error) {
        this.#views.delete(node);
        this.#failures.set(node, error);
        if (this.#failures.size === this.#nodes.length) this.#onAsked();
      }
      this.#links.delete(link);
      link.destroy();
    }
  }

  /** The Sentinel that leads a failover tells of the promotion, and the others of the switch. */
  async #listen(node: HostPort, link: Link): Promise<void> {
    const hear = (name?: string, host = '', port = ''): void => {
      const [view, master] = [this.#views.get(node), { host, port: Number(port) }];
      if (name === this.#name && view && !isSame(view, master))
        this.#note(node, { ...master, epoch: view.epoch + 1 });
    };
    await link.connect();
    await link.subscribe('+promoted-slave', (message) => {
      const [, , host, port, , name] = message.split(' ');
      hear(name, host, port);
    });
    await link.subscribe('+switch-master', (message) => {
      const [name, , , host, port] = message.split(' ');
      hear(name, host, port);
    });
  }

  /** The first answer has the epoch, but during a failover only the second has the new address. */
  async #ask(link: Link): Promise<View> {
    const [state, [host, port]] = (await Promise.all([
      link.send('', ['SENTINEL', 'MASTER', this.#name]),
      link.send('', ['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', this.#name]),
    ])) as [Record<string, string>, [string, string]];
    return { host, port: Number(port), epoch: Number(state['config-epoch']) };
  }

  #note(node: HostPort, view: View): void {
    // An announcement can overtake an older answer.
    if (view.epoch < (this.#views.get(node)?.epoch ?? 0)) return;
    this.#views.set(node, view);
    const views = [...this.#views.values()];
    const latest = Math.max(...views.map(({ epoch }) => epoch));
    const named = views.filter(({ epoch }) => epoch === latest);
    if (named.some((master) => isSame(master, this.#master))) return;
    this.#master = named[0];
    this.#onAsked();
    this.#onChange(new Error('the master has changed'));
  }
}

function isSame(one: HostPort, other: HostPort | undefined): boolean {
  return other !== undefined && formatHostPort(one) === formatHostPort(other);
}
