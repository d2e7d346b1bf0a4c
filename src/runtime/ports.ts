import type { Server } from 'node:net';
import type { HostPort } from '../config/addresses.js';
import { listen } from '../system/listen.js';
import type { PortName, PortOrigin } from './handover.js';
import type { Service } from './service.js';

export interface OpenPort {
  readonly server: Server;
  /** The config's, which is not the real one for port 0 or a socket of systemd's. */
  readonly address: HostPort;
  origin: PortOrigin;
}

/** The sockets that the proxy listens on: its own, systemd's, or those of the process before it. */
export class Ports {
  readonly #service: Service | undefined;
  readonly #open = new Map<PortName, OpenPort>();

  constructor(service: Service | undefined) {
    this.#service = service;
  }

  /** Resolves to the address that is really bound. */
  async open(name: PortName, server: Server, address: HostPort): Promise<HostPort> {
    const { activated, predecessor } = this.#service ?? {};
    const port: OpenPort = { server, address, origin: activated?.[name] ? 'systemd' : 'config' };
    this.#open.set(name, port);
    if (!predecessor) return listen(server, address, activated?.[name]);
    const [bound, origin] = await predecessor.takePort(name, address, (inherited) =>
      listen(server, address, inherited),
    );
    port.origin = origin;
    return bound;
  }

  /** For a successor whose config has this address. */
  find(name: PortName, wanted: HostPort): OpenPort | undefined {
    const open = this.#open.get(name);
    const same = open?.address.host === wanted.host && open.address.port === wanted.port;
    return same || open?.origin === 'systemd' ? open : undefined;
  }

  /** Frees the ports at once, and resolves when the connections that they accepted have ended. */
  close(): Promise<unknown> {
    const listening = [...this.#open.values()].filter(({ server }) => server.listening);
    return Promise.all(listening.map(({ server }) => new Promise((done) => server.close(done))));
  }
}
